// Functions that merge several shards' replies into one. None of the replies may be an error.

import { array, integer } from '../../resp/encode.js';
import { countAt, elementsOf } from '../../resp/reply-scanner.js';

export function sum(replies: readonly Buffer[]): Buffer {
  return integer(replies.reduce((total, reply) => total + countAt(reply, 0), 0));
}

export function least(replies: readonly Buffer[]): Buffer {
  return integer(Math.min(...replies.map((reply) => countAt(reply, 0))));
}

/** Merges lists of integers, all of the same length, by taking the lowest at each position. */
export function leastOfEach(replies: readonly Buffer[]): Buffer {
  const lists = replies.map(elementsOf);
  return array(lists[0]!.map((_, n) => least(lists.map((list) => list[n]!))));
}
