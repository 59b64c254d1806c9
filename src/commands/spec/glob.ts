// Matches Redis's glob patterns. Patterns and texts are strings with one character per byte.

/**
 * Matches the pattern's element at `at` against one character. Returns the position after that
 * element, or -1 if it does not match.
 */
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

/** The match backtracks only to the last star, so no pattern takes more than quadratic time. */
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
  // In Redis, not even a star matches the empty string.
  while (text !== '' && pattern[at] === '*') at++;
  return at === pattern.length;
}
