// WAIT and WAITAOF, on every shard that the client has written to.

import { array, integer } from '../../resp/encode.js';
import type { Handler } from '../command.js';
import { replyOf, type Part } from '../plan.js';
import { WAIT_CHANNEL } from '../pubsub/hub.js';
import { Block } from './blocking.js';
import { least, leastOfEach } from './merges.js';

/**
 * A node waits for the last write of the link that asks, and the client's writes went on another.
 * A message is replicated after them, and stores nothing.
 */
const BEHIND_ALL_WRITES = { words: ['PUBLISH', WAIT_CHANNEL, ''], isOnce: false };

export const wait: Handler = async ({ entry }, args, client, { layout, borrowing }) => {
  const written = layout.shards.filter(({ bit }) => client.caller.writtenShards & bit);
  const shards = written.length > 0 ? written : layout.shards;
  const isForAof = entry.name === 'waitaof';
  const nobody = isForAof ? array([integer(0), integer(0)]) : integer(0);
  const part: Part = {
    shard: null,
    frame: args.frame,
    access: 'master-read',
    keyHashes: [],
    preludes: [BEHIND_ALL_WRITES],
  };
  const block = new Block(client, args.rest(0), { at: args.count - 1, unitMs: 1 }, nobody);
  const replies = await block.run(
    shards.map((shard) => [shard, part]),
    borrowing,
  );
  if (replies === null) return;

  // The new master's replicas are no measure of writes that the failover lost.
  const mayBeLost = written.some(({ lostWritesAt }) => lostWritesAt >= Math.floor(client.waitedAt));
  client.waitedAt = performance.now();
  const merge = mayBeLost ? (): Buffer => nobody : isForAof ? leastOfEach : least;
  client.reply(replyOf({ parts: shards.map(() => part), merge }, replies));
};
