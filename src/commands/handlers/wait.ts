// WAIT and WAITAOF, which run on every shard that the client has written to.

import { array, error, integer, type Word } from '../../resp/encode.js';
import {
  EMPTY_MESSAGE,
  EMPTY_RESTORE,
  isOutOfMemory,
  TRANSIENT_KEY,
} from '../../shard/empty-writes.js';
import { WAIT_CHANNEL } from '../../shard/link/epoch-guard.js';
import { isRefusal } from '../../shard/link/refusal.js';
import type { LeadingCommand } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Handler } from '../routing/context.js';
import { replyOf, toAnyShard, type Part } from '../routing/plan.js';
import { BlockingCommand, type Target } from './blocking-command.js';
import { least, leastOfEach } from './merge-replies.js';

const NO_RIGHT = error(
  `NOPERM WAIT needs the backend user to be allowed to publish on ${WAIT_CHANNEL}, or to run ` +
    'FUNCTION RESTORE in a cluster and for WAITAOF without replicas, or EVAL if that node is full',
);
const PING: LeadingCommand = { words: ['PING'], isOnce: false };

/**
 * True before Redis 7.2. There, WAIT waits for the replication offset at the link's last command of
 * any kind, so it needs no write on that link.
 */
function waitsForAnyLastCommand(version: string): boolean {
  return /^(6|7\.0)\./.test(version);
}

function emptyWriteFor(shard: Shard, isForAof: boolean, isFull: boolean): readonly Word[] {
  if (!shard.isCluster && (!isForAof || shard.replicasInRotation > 0)) return EMPTY_MESSAGE;
  return isFull ? TRANSIENT_KEY : EMPTY_RESTORE;
}

function failureFor(refusal: Buffer): Buffer {
  const cause = refusal.toString('latin1', 1, refusal.length - 2);
  if (cause.startsWith('NOPERM')) return NO_RIGHT;
  return error(`ERR the master refused the empty write that WAIT needs: ${cause}`, 'latin1');
}

/**
 * Makes a target that sends `part` after an empty write. WAIT covers only the writes of its own
 * link, and the client's writes went over another. If the node refuses the empty write, its reply
 * to WAIT says nothing about the client's writes, and is not used.
 */
function targetAfterEmptyWrite(
  writtenShard: Shard,
  part: Part,
  blocking: BlockingCommand,
  { isForAof, needsEmptyWrite }: { isForAof: boolean; needsEmptyWrite: boolean },
): Target {
  let isFull = false;
  let failure: Buffer | null = null;
  return (router) => {
    if (failure !== null) return failure;
    // If the shard has left the fleet, the reshard has already waited for the replicas of the
    // shards that its keys moved to.
    const shard = router.shards.includes(writtenShard) ? writtenShard : router.anyShard;
    const onRefusal = (reply: Buffer): void => {
      // A node that is no longer a working master also refuses the WAIT, which is then sent again.
      if (!needsEmptyWrite || isRefusal(reply, 0, reply.length)) return;
      if (isFull || !isOutOfMemory(reply)) failure = failureFor(reply);
      isFull = true;
      blocking.restartOn(shard);
    };
    const words = emptyWriteFor(shard, isForAof, isFull);
    return [shard, { ...part, leadingCommands: [{ words, isOnce: false, onRefusal }, PING] }];
  };
}

export const wait: Handler = async ({ entry }, args, client, proxy) => {
  const { router, catalog } = proxy;
  const written = router.shards.filter(({ bit }) => client.caller.writtenShards & bit);
  const shards = written.length > 0 ? written : [router.anyShard];
  const isForAof = entry.name === 'waitaof';
  const needsEmptyWrite = !waitsForAnyLastCommand(catalog.server.newestVersion);
  const noReplicas = isForAof ? array([integer(0), integer(0)]) : integer(0);
  const part = toAnyShard(args.frame);
  const blocking = new BlockingCommand(
    client,
    args.rest(0),
    { at: args.count - 1, unitMs: 1 },
    noReplicas,
  );
  const targets = shards.map((it) =>
    targetAfterEmptyWrite(it, part, blocking, { isForAof, needsEmptyWrite }),
  );
  const replies = await blocking.run(targets, proxy);
  if (replies === null) return;

  // If a failover may have lost the client's writes, the reply is 0. The new master's replicas
  // cannot confirm writes that it never had.
  const mayBeLost = written.some(({ lostWritesAt }) => lostWritesAt >= Math.floor(client.waitedAt));
  client.waitedAt = performance.now();
  const merge = mayBeLost ? (): Buffer => noReplicas : isForAof ? leastOfEach : least;
  client.reply(replyOf({ parts: shards.map(() => part), merge }, replies));
};
