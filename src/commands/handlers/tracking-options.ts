// Reads the options of a CLIENT TRACKING command.

import type { Word } from '../../resp/encode.js';

type Words = readonly Word[];

/** Lists where an option stands. The value of another option may be spelt like it. */
function positionsOf(option: string, words: Words): number[] {
  const positions: number[] = [];
  for (let at = 3; at < words.length; at++) {
    const word = String(words[at]).toLowerCase();
    if (word === option) positions.push(at);
    if (word === 'prefix' || word === 'redirect') at++;
  }
  return positions;
}

export function hasOption(words: Words, option: string): boolean {
  return positionsOf(option, words).length > 0;
}

/** Lists the values of the REDIRECT options. One that lacks its value is left for Redis to refuse. */
export function redirectsIn(words: Words): string[] {
  return positionsOf('redirect', words).flatMap((at) =>
    at + 1 in words ? String(words[at + 1]) : [],
  );
}

/** A client id means something only to the proxy, so it must not reach a node. */
export function withoutRedirect(words: Words): Words {
  const positions = positionsOf('redirect', words).filter((at) => at + 1 in words);
  return words.filter((_, at) => !positions.includes(at) && !positions.includes(at - 1));
}
