// Asserts what the code relies on, away from the hot path.

/** A broken invariant is a bug in Keelway. Throwing is safer than giving a wrong reply or writing twice. */
export function invariant(isTrue: boolean, rule: string): asserts isTrue {
  if (!isTrue) throw new Error(`broken invariant: ${rule}`);
}
