// Matches a word as someone typed it to the word that they meant.

/** Makes `holdMs`, `HOLDMS`, `hold_ms` and `hold-ms` equal. */
export function normalize(word: string): string {
  return word.trim().toLowerCase().replace(/[-_]/g, '');
}

export function findWord<Word extends string>(
  typed: string,
  words: readonly Word[],
): Word | undefined {
  return words.find((word) => normalize(word) === normalize(typed));
}

/**
 * Returns the closest of the words, unless none is close enough for the difference to be a typo.
 */
export function nearestWord(typed: string, words: readonly string[]): string | undefined {
  const normalized = normalize(typed);
  let nearest: string | undefined;
  let least = Math.max(2, Math.floor(normalized.length / 3)) + 1;
  for (const word of words) {
    const distance = editDistance(normalized, normalize(word));
    if (distance < least) [nearest, least] = [word, distance];
  }
  return nearest;
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(row[j]! + 1, above[j + 1]! + 1, above[j]! + (a[i] === b[j] ? 0 : 1)));
    }
    above = row;
  }
  return above[b.length]!;
}
