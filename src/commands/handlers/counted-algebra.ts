// Plans ZUNION, ZINTER, ZDIFF, ZINTERCARD and SINTERCARD, whose keys follow their count. Each part
// is a command of the same family, so it can be split again if its keys have parted meanwhile.

import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { doubleFormatOf } from '../../resp/double.js';
import { command as encode, type Word } from '../../resp/encode.js';
import type { Command, Planner } from '../routing/context.js';
import type { Part } from '../routing/plan.js';
import { countCommon, mergeDifference, mergeWeighted } from './algebra-merge.js';
import { algebraOptionsOf } from './algebra-options.js';
import { refusingMerge, verdictPart } from './node-verdict.js';
import { sameShard } from './one-shard.js';
import { eachKeyOf, groupKeys, partFor, type KeyGroup } from './split-by-shard.js';

const FIRST_KEY = 2;

/** Gives the command with which a shard reduces its own keys to one list of members. */
function reduction(name: string, keys: Buffer[], isFirst: boolean, withScores: boolean): Word[] {
  if (name === 'sintercard') return ['SINTER', ...keys];
  if (name !== 'zdiff') return ['ZINTER', keys.length, ...keys];
  // Every part but the first has only sets to subtract, so it returns their union.
  if (!isFirst) return ['ZUNION', keys.length, ...keys];
  return ['ZDIFF', keys.length, ...keys, ...(withScores ? ['WITHSCORES'] : [])];
}

/**
 * Makes one part for each distinct key. A shard must not add up its own keys first, since that would
 * change the order of the additions. Unlike ZRANGE, a union of one key also reads a plain set.
 */
function readingEachKey(
  command: Command,
  args: Args,
  groups: readonly KeyGroup[],
  router: Router,
): { parts: Part[]; partOfKey: number[] } {
  const parts: Part[] = [];
  const partByKey = new Map<string, number>();
  const partOfKey = eachKeyOf(groups).map((group) => {
    const key = args.slice(group.keys[0]!);
    const text = key.toString('latin1');
    if (!partByKey.has(text)) {
      partByKey.set(text, parts.length);
      parts.push(partFor(command, group, encode([args.slice(0), 1, key, 'WITHSCORES']), router));
    }
    return partByKey.get(text)!;
  });
  return { parts, partOfKey };
}

export const countedAlgebra: Planner = (command, args, client, proxy, db) => {
  const { router } = proxy;
  const { name } = command.entry;
  const keyCount = args.integer(1);
  if (!(keyCount > 1 && FIRST_KEY + keyCount <= args.count))
    return sameShard(command, args, client, proxy, db);
  const grouping = groupKeys(command, args, 1, router, db, FIRST_KEY + keyCount, FIRST_KEY);
  if (Buffer.isBuffer(grouping)) return grouping;
  const { groups } = grouping;
  if (groups.length === 1) return { parts: [partFor(command, groups[0]!, args.frame, router)] };

  const options = algebraOptionsOf(name, args, keyCount);
  const reduced = (): Part[] =>
    groups.map((group, n) => {
      const keys = group.keys.map((at) => args.slice(at));
      const words = reduction(name, keys, n === 0, options?.withScores ?? false);
      return partFor(command, group, encode(words), router);
    });
  if (options === null) {
    // The client gets the first part's error. SINTERCARD checks its options before the types of its
    // keys, and the other commands check them afterwards.
    const verdict = verdictPart(command, args, groups, router);
    const parts = name === 'sintercard' ? [verdict] : [...reduced(), verdict];
    return { parts, merge: refusingMerge(args, groups, router, db) };
  }
  if (name === 'zdiff')
    return { parts: reduced(), merge: (replies) => mergeDifference(replies, options.withScores) };
  if (name.endsWith('card'))
    return { parts: reduced(), merge: (replies) => countCommon(replies, options.limit) };

  const { parts, partOfKey } = readingEachKey(command, args, groups, router);
  const format = doubleFormatOf(proxy.catalog.server.version);
  return {
    parts: options.dependsOnVersion
      ? [...parts, verdictPart(command, args, groups, router)]
      : parts,
    merge: (replies) =>
      mergeWeighted(name === 'zunion', replies.slice(0, parts.length), partOfKey, options, format),
  };
};
