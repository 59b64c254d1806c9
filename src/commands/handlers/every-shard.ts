// The plans for commands that go to every master, and for those that need a fleet of one shard.

import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { array, error } from '../../resp/encode.js';
import { countAt, elementsOf } from '../../resp/reply-scanner.js';
import type { Command, Planner } from '../routing/context.js';
import type { Part, Plan } from '../routing/plan.js';

/**
 * Makes one part for each shard. The parts use the client's usual links, so they stay in order with
 * the client's other commands.
 */
export function toEveryShard(frame: Buffer, access: Command['access'], router: Router): Part[] {
  return router.shards.map((_, shard) => ({ shard, frame, access, keyHashes: null }));
}

/**
 * Plans a command for every master, all of which must succeed. Without `merge`, the client gets the
 * first master's reply.
 */
export function everyShard(merge?: Plan['merge']): Planner {
  return ({ entry }, args, _client, { router }) => {
    const access = entry.flags.includes('write') ? 'opaque-write' : 'master-read';
    const parts = toEveryShard(args.frame, access, router);
    const plan: Plan = { parts, whenHalfRun: access === 'master-read' ? 'repeat' : 'finish' };
    return merge !== undefined && parts.length > 1 ? { ...plan, merge } : plan;
  };
}

const SLOWLOG_DEFAULT_COUNT = 10;

/**
 * An entry's time is in whole seconds. Within a second, the entries of the shard at index `first`
 * come first, since in a pinned database they include all of the client's own commands.
 */
function newestOf(args: Args, first: number): Plan['merge'] {
  const count = args.count > 2 ? args.integer(2) : SLOWLOG_DEFAULT_COUNT;
  return (replies) => {
    const entries = [...replies.slice(first), ...replies.slice(0, first)]
      .flatMap(elementsOf)
      .map((entry) => ({ entry, time: countAt(elementsOf(entry)[1]!, 0) }))
      .sort((a, b) => b.time - a.time);
    return array(entries.slice(0, count < 0 ? undefined : count).map(({ entry }) => entry));
  };
}

export const slowLog: Planner = (command, args, client, proxy, db) =>
  everyShard(newestOf(args, proxy.router.soleIndexOf(db) ?? 0))(command, args, client, proxy, db);

/**
 * Plans a command that concerns one node, and whose replies cannot be merged. It is refused if
 * there are several shards.
 */
export const onlyShard: Planner = ({ entry: { name } }, args, _client, { router }) => {
  if (router.shards.length === 1) return { parts: toEveryShard(args.frame, 'master-read', router) };
  const words = name.replace('|', ' ').toUpperCase();
  return error(`ERR '${name}' concerns one node; use PROXY NODE <shard> ${words}`);
};

/** Like `onlyShard`, but in a pinned database the command goes to that database's shard. */
export const shardOfDatabase: Planner = (command, args, client, proxy, db) => {
  const shard = proxy.router.soleIndexOf(db);
  if (shard === null) return onlyShard(command, args, client, proxy, db);
  return { parts: [{ shard, frame: args.frame, access: 'master-read', keyHashes: null }] };
};
