// The copy between buffers that the data path uses.

/** Up to this length, copying byte by byte is faster than a call into native code. */
const SHORT = 96;

/** Copies `from[start, end)` to `to` at `at`, and returns the position after it. */
export function copyBytes(
  from: Buffer,
  start: number,
  end: number,
  to: Buffer,
  at: number,
): number {
  if (end - start > SHORT) return at + from.copy(to, at, start, end);
  for (let n = start; n < end; n++) to[at++] = from[n]!;
  return at;
}
