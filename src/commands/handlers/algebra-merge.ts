// Merges the shards' replies for ZUNION, ZINTER, ZDIFF, ZINTERCARD and SINTERCARD. It does no I/O.

import { ARRAY } from '../../resp/bytes.js';
import { parseDouble } from '../../resp/double.js';
import { array, arrayHeader, integer } from '../../resp/encode.js';
import { elementsOf, firstElement, payloadOf } from '../../resp/reply-scanner.js';
import type { Aggregate, AlgebraOptions } from './algebra-options.js';

/** The score of each member. A member is Latin-1 text, which compares as its bytes do. */
type Scores = Map<string, number>;

/**
 * MIN and MAX keep the earlier score unless the later one is strictly beyond it. That decides the
 * sign of a zero, and makes them ignore NaN.
 */
const FOLDS: Readonly<Record<Aggregate, (total: number, score: number) => number>> = {
  sum: (total, score) => zeroIfNaN(total + score),
  count: (total, score) => zeroIfNaN(total + score),
  min: (total, score) => (score < total ? score : total),
  max: (total, score) => (score > total ? score : total),
};

const zeroIfNaN = (score: number): number => (Number.isNaN(score) ? 0 : score);
const textOf = (bulk: Buffer): string => payloadOf(bulk).toString('latin1');
const membersOf = (reply: Buffer): string[] => elementsOf(reply).map(textOf);

/**
 * True if a reply with scores has an array for each member, as in RESP3. The reply has to say so,
 * because a HELLO earlier in a transaction may have changed the protocol.
 */
const isNested = (reply: Buffer): boolean => reply[firstElement(reply, 0)] === ARRAY;

function scoresOf(reply: Buffer): Scores {
  const nested = isNested(reply);
  const frames = nested ? elementsOf(reply).flatMap(elementsOf) : elementsOf(reply);
  const scores: Scores = new Map();
  for (let n = 0; n < frames.length; n += 2) {
    const score = frames[n + 1]!;
    const text = nested ? score.toString('latin1', 1, score.length - 2) : textOf(score);
    scores.set(textOf(frames[n]!), parseDouble(text));
  }
  return scores;
}

/**
 * Redis goes through the inputs from the smallest to the largest. The order matters, because a sum
 * of doubles depends on it.
 */
function combine(
  isUnion: boolean,
  inputs: readonly Scores[],
  { weights, aggregate }: AlgebraOptions,
): Scores {
  const fold = FOLDS[aggregate];
  const ordered = inputs
    .map((scores, n) => ({ scores, weight: weights[n]! }))
    .sort((a, b) => a.scores.size - b.scores.size);
  let totals: Scores = new Map();
  for (const [n, { scores, weight }] of ordered.entries()) {
    const earlier = totals;
    if (!isUnion) totals = new Map();
    for (const [member, score] of scores) {
      const weighted = aggregate === 'count' ? weight : score * weight;
      const total = earlier.get(member);
      // Zero times infinity counts as 0, except in the later inputs of an intersection.
      if (total !== undefined)
        totals.set(member, fold(total, isUnion ? zeroIfNaN(weighted) : weighted));
      else if (isUnion || n === 0) totals.set(member, zeroIfNaN(weighted));
    }
  }
  return totals;
}

/**
 * Each reply holds all of one key, with scores. `replyOfKey` gives, for each key in the client's
 * order, the index of its reply.
 */
export function mergeWeighted(
  isUnion: boolean,
  replies: readonly Buffer[],
  replyOfKey: readonly number[],
  options: AlgebraOptions,
  format: (score: number) => string,
): Buffer {
  const sets = replies.map(scoresOf);
  const inputs = replyOfKey.map((n) => sets[n]!);
  const entries = [...combine(isUnion, inputs, options)].sort(([a, x], [b, y]) =>
    (x === y ? a < b : x < y) ? -1 : 1,
  );
  const nested = replies.some(isNested);
  const bulkOf = (text: string): string => `$${text.length}\r\n${text}\r\n`;
  const frames = entries.map(([member, score]) => {
    if (!options.withScores) return bulkOf(member);
    if (nested) return `*2\r\n${bulkOf(member)},${format(score)}\r\n`;
    return bulkOf(member) + bulkOf(format(score));
  });
  const header = arrayHeader(frames.length * (options.withScores && !nested ? 2 : 1));
  return Buffer.concat([header, ...frames.map((frame) => Buffer.from(frame, 'latin1'))]);
}

/** Takes the members of the other replies out of the first, whose order and scores stay as they are. */
export function mergeDifference(replies: readonly Buffer[], withScores: boolean): Buffer {
  const [first, ...others] = replies as [Buffer, ...Buffer[]];
  const removed = new Set(others.flatMap(membersOf));
  const elements = elementsOf(first);
  const nested = isNested(first);
  const memberAt = (n: number): Buffer =>
    nested ? elementsOf(elements[n]!)[0]! : elements[withScores ? n - (n % 2) : n]!;
  return array(elements.filter((_, n) => !removed.has(textOf(memberAt(n)))));
}

export function countCommon(replies: readonly Buffer[], limit: number): Buffer {
  const [first, ...others] = replies.map(membersOf) as [string[], ...string[][]];
  const sets = others.map((members) => new Set(members));
  const common = first.filter((member) => sets.every((set) => set.has(member)));
  return integer(Math.min(common.length, limit));
}
