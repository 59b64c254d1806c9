// Plans an XREAD that does not block, whose streams may be on several shards.

import type { Args } from '../../resp/args.js';
import { isNil } from '../../resp/bytes.js';
import { command as encode } from '../../resp/encode.js';
import { firstElement } from '../../resp/reply-scanner.js';
import type { Planner } from '../routing/context.js';
import { keysOf } from '../spec/key-positions.js';
import { refusingMerge, verdictPart } from './node-verdict.js';
import { sameShard } from './one-shard.js';
import { eachKeyOf, groupKeys, partFor } from './split-by-shard.js';

/**
 * True if each stream has an id, and each option applies to every stream separately. BLOCK gets here
 * only inside a transaction, where it has no effect.
 */
function isSeparable(args: Args, keys: readonly number[]): boolean {
  const streamsAt = keys[0]! - 1;
  for (let at = 1; at < streamsAt; at += 2)
    if (!/^(count|block)$/.test(args.word(at))) return false;
  return keys[0]! + 2 * keys.length === args.count;
}

/** Each reply is nil, or else an array or a map with one stream. */
function joinStreams(replies: readonly Buffer[]): Buffer {
  const found = replies.filter((reply) => !isNil(reply, 0));
  if (found.length === 0) return replies[0]!;
  const header = Buffer.from(`${found[0]!.toString('latin1', 0, 1)}${found.length}\r\n`);
  return Buffer.concat([header, ...found.map((reply) => reply.subarray(firstElement(reply, 0)))]);
}

/**
 * Each stream gets its own part. That keeps both the streams and their errors in the client's order,
 * even if a stream is named twice.
 */
export const splitStreamRead: Planner = (command, args, client, proxy, db) => {
  const { router } = proxy;
  const keys = keysOf(command.entry, args) ?? [];
  if (keys.length < 2) return sameShard(command, args, client, proxy, db);
  const grouping = groupKeys(command, args, 1, router, db, keys.at(-1)! + 1, keys[0]);
  if (Buffer.isBuffer(grouping)) return grouping;
  const { groups } = grouping;
  if (groups.length === 1) return { parts: [partFor(command, groups[0]!, args.frame, router)] };
  if (!isSeparable(args, keys)) {
    const parts = [verdictPart(command, args, groups, router)];
    return { parts, merge: refusingMerge(args, groups, router, db) };
  }
  const start = args.rest(0).slice(0, keys[0]);
  const parts = eachKeyOf(groups).map((group) => {
    const at = group.keys[0]!;
    const frame = encode([...start, args.slice(at), args.slice(at + keys.length)]);
    return partFor(command, group, frame, router);
  });
  return { parts, merge: joinStreams };
};
