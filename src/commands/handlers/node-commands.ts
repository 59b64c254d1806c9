// Commands that go to the masters over one-off links. Some must get past a busy script, and the
// others change the fleet or start replication, which could leave a shared link in any state.

import type { Router } from '../../fleet/router.js';
import type { Address } from '../../io/address.js';
import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import { masterDown } from '../../shard/errors.js';
import { CONTROL_PROFILE } from '../../shard/link/link-profile.js';
import { openStream } from '../../shard/link/raw-stream.js';
import { askMastersDirectly } from '../../shard/send-and-await.js';
import type { Shard } from '../../shard/shard.js';
import type { Client, Command, Handler, Planner } from '../routing/context.js';
import { followPlan } from '../routing/follow-plan.js';
import { isError } from '../routing/plan.js';
import { everyShard } from './every-shard.js';
import { sameShard } from './one-shard.js';

/**
 * The handler for SCRIPT KILL and FUNCTION KILL. A busy node refuses SELECT, so their links select
 * no database.
 */
export const killScript: Handler = async (_command, args, client, { router }) => {
  const replies = await askMastersDirectly(args.frame, CONTROL_PROFILE, router.shards);
  const notIdleReplies = replies.filter((reply) => !reply.includes('-NOTBUSY '));
  client.reply(notIdleReplies.find((reply) => !isError(reply)) ?? notIdleReplies[0] ?? replies[0]!);
};

/** FUNCTION STATS gives the reply of a master that is running a function, if there is one. */
export const functionStats: Handler = async (_command, args, client, { router }) => {
  const replies = await askMastersDirectly(
    args.frame,
    { ...CONTROL_PROFILE, protocol: client.protocol },
    router.shards,
  );
  const running = replies.find((reply) => reply.includes('duration_ms'));
  client.reply(running ?? replies.find(isError) ?? replies[0]!);
};

/**
 * Gives the shards that a command goes to. That is all of them, except for the forms of DEBUG that
 * name a key, which COMMAND's reply does not describe.
 */
function shardsFor({ entry }: Command, args: Args, router: Router, db: number): readonly Shard[] {
  const namesKey =
    entry.name === 'debug' &&
    args.count > 2 &&
    /^(object|sdslen|listpack|quicklist|htstats-key)$/.test(args.word(1));
  return namesKey ? [router.shardOfArgument(args, 2, db)] : router.shards;
}

export const changeFleet: Handler = async (command, args, client, { router }) => {
  const shards = shardsFor(command, args, router, client.caller.profile.db);
  const replies = await askMastersDirectly(args.frame, client.caller.profile, shards);
  const failed = shards.filter((_, n) => isError(replies[n]!));
  const failure = replies.find(isError);
  if (failure === undefined || failed.length === replies.length) return client.reply(replies[0]!);
  const names = failed.map(({ context }) => context.name).join(', ');
  const cause = failure.toString('utf8', 1, failure.length - 2);
  client.reply(error(`INDOUBT it took effect on some shards only; not on ${names}: ${cause}`));
};

/**
 * Plans DEBUG inside a transaction. After a command with keys, DEBUG SLEEP is there to pause that
 * transaction, so it goes only where the transaction goes.
 */
export const planDebug: Planner = (command, args, client, proxy, db) => {
  const isPause = args.count > 1 && args.word(1) === 'sleep' && client.transaction?.hasKeys;
  return (isPause ? sameShard : everyShard())(command, args, client, proxy, db);
};

/**
 * Runs SYNC on a node. From then on the client gets only the node's replication stream, which is
 * what `redis-cli --rdb` reads.
 */
export function replicate(shard: Shard, node: Address, frame: Buffer, client: Client): void {
  client.replyMode = 'off';
  let hasBegun = false;
  client.stream ??= openStream(shard.context, node, frame, {
    onBytes(bytes) {
      hasBegun = true;
      client.push(Buffer.from(bytes));
    },
    onEnd(cause) {
      if (!hasBegun) client.push(masterDown(shard.context.name, cause));
      client.noteClosing('stream_ended', `its replication stream has ended: ${cause}`);
      client.quit();
    },
  });
}

export const sync: Handler = (command, args, client, proxy) => {
  const [shard, ...others] = proxy.router.shards as [Shard];
  if (others.length > 0) return followPlan(command, args, client, proxy);
  const { context, topology } = shard;
  if (topology.kind === 'unknown') return client.reply(masterDown(context.name, topology.reason));
  replicate(shard, topology.master, args.frame, client);
};
