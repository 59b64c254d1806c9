// Cuts a byte stream into the pieces in which a network might deliver it.

import fc from 'fast-check';

export const SEEDED = { seed: 20_240_611, numRuns: 500 };

/**
 * These piece sizes are used in turn. Small ones cut inside headers, and large ones join frames.
 */
export const pieceSizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 300 })),
  { minLength: 1, maxLength: 12 },
);

/** These bytes look like the protocol's own more often than random ones would. */
export const trickyBytes = fc.oneof(
  fc.uint8Array({ maxLength: 200, size: 'max' }).map((bytes) => Buffer.from(bytes)),
  fc
    .array(fc.constantFrom('\r', '\n', '\r\n', '*', '$', '-1', '0', '3', '\0', '"', ' '))
    .map((parts) => Buffer.from(parts.join(''))),
);

export function* split(stream: Buffer, sizes: readonly number[]): Generator<Buffer> {
  for (let at = 0, n = 0; at < stream.length; n++) {
    yield Buffer.from(stream.subarray(at, (at += sizes[n % sizes.length]!)));
  }
}
