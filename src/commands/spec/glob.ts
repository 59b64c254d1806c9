// Redis's glob patterns, over text of one character per byte.

/** Where the element of the pattern at `at` ends if it matches `character`; else -1. */
function matchOne(pattern: string, at: number, character: string): number {
  if (pattern[at] === '?') return at + 1;
  if (pattern[at] === '\\' && at + 1 < pattern.length) at++;
  else if (pattern[at] === '[') return matchClass(pattern, at + 1, character);
  return pattern[at] === character ? at + 1 : -1;
}

function matchClass(pattern: string, at: number, character: string): number {
  const isNegated = pattern[at] === '^';
  let isIn = false;
  for (at += Number(isNegated); at < pattern.length && pattern[at] !== ']'; at++) {
    if (pattern[at] === '\\' && at + 1 < pattern.length) {
      isIn = pattern[++at] === character || isIn;
    } else if (pattern[at + 1] === '-' && at + 2 < pattern.length) {
      const [low, high] = [pattern[at]!, pattern[(at += 2)]!].sort();
      isIn ||= character >= low! && character <= high!;
    } else {
      isIn ||= pattern[at] === character;
    }
  }
  return isIn === isNegated ? -1 : Math.min(at + 1, pattern.length);
}

/** Only the last star is ever retried, so no pattern takes more than quadratic time. */
export function matchesGlob(pattern: string, text: string): boolean {
  let at = 0;
  let retry: { at: number; n: number } | null = null;
  for (let n = 0; n < text.length;) {
    if (pattern[at] === '*') {
      retry = { at: ++at, n };
      continue;
    }
    const next = at < pattern.length ? matchOne(pattern, at, text[n]!) : -1;
    if (next !== -1) [at, n] = [next, n + 1];
    else if (retry === null) return false;
    else [at, n] = [retry.at, ++retry.n];
  }
  // To Redis, not even a star matches the empty text.
  while (text !== '' && pattern[at] === '*') at++;
  return at === pattern.length;
}
