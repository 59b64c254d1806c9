// WAIT and WAITAOF, on every shard that the client has written to.

import { array, error, integer } from '../../resp/encode.js';
import { replicatedNothing, WAIT_CHANNEL } from '../../shard/pass.js';
import type { Shard } from '../../shard/shard.js';
import type { Handler } from '../command.js';
import { isError, replyOf, toAnyShard, type Part } from '../plan.js';
import { anyShard } from '../scope.js';
import { Block, type Target } from './blocking.js';
import { least, leastOfEach } from './merges.js';

const NO_RIGHT = error(
  `NOPERM WAIT needs the backend user to be allowed to publish on ${WAIT_CHANNEL}, or in a cluster to run FUNCTION RESTORE`,
);

/** Before Redis 7.2, a link's last write is taken to be wherever the stream was at its last command. */
function isMovedByAnyCommand(version: string): boolean {
  return /^(6|7\.0)\./.test(version);
}

export const wait: Handler = async ({ entry }, args, client, scope) => {
  const { layout, catalog } = scope;
  const written = layout.shards.filter(({ bit }) => client.caller.writtenShards & bit);
  const shards = written.length > 0 ? written : [anyShard(layout)];
  const isForAof = entry.name === 'waitaof';
  const nobody = isForAof ? array([integer(0), integer(0)]) : integer(0);
  const cover = { isRefused: false };
  // A node waits for the last write of the link that asks, and the client's writes went on another.
  const part = toAnyShard(args.frame);
  const partFor = ({ isCluster }: Shard): Part => ({
    ...part,
    preludes: [
      {
        words: replicatedNothing(isCluster),
        isOnce: false,
        onRefusal: () => (cover.isRefused = true),
      },
      { words: ['PING'], isOnce: false },
    ],
  });
  const block = new Block(client, args.rest(0), { at: args.count - 1, unitMs: 1 }, nobody);
  // What was written to a shard that has since left has been confirmed at its new home.
  const targets = shards.map((shard): Target => {
    return (now) => {
      const asked = now.shards.includes(shard) ? shard : anyShard(now);
      return [asked, partFor(asked)];
    };
  });
  const replies = await block.run(targets, scope);
  if (replies === null) return;
  const isCovered = !cover.isRefused || isMovedByAnyCommand(catalog.server.version);
  if (!isCovered && !replies.some(isError)) return client.reply(NO_RIGHT);

  // The new master's replicas are no measure of writes that the failover lost.
  const mayBeLost = written.some(({ lostWritesAt }) => lostWritesAt >= Math.floor(client.waitedAt));
  client.waitedAt = performance.now();
  const merge = mayBeLost ? (): Buffer => nobody : isForAof ? leastOfEach : least;
  client.reply(replyOf({ parts: shards.map(() => part), merge }, replies));
};
