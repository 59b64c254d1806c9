// Chooses each command's route, by its name or from what the server says of it.

import { changesFleet, refusalOf } from '../acl/command-policy.js';
import { blockingPop } from '../handlers/blocking.js';
import { counted } from '../handlers/command-stats.js';
import { everyShard } from '../handlers/every-shard.js';
import { least, sum } from '../handlers/merge-replies.js';
import { sameShard, singleKey } from '../handlers/one-shard.js';
import type { Command } from '../routing/context.js';
import type { Policy } from '../spec/catalog.js';
import type { CommandEntry } from '../spec/command-entry.js';
import { specOf } from '../spec/command-spec.js';
import { CommandTable } from '../spec/command-table.js';
import { unsupported } from '../spec/errors.js';
import {
  always,
  ANY_MASTER,
  FLEET_CHANGE,
  NO_CLUSTER,
  ONE_NODE,
  planned,
  ROUTES_BY_NAME,
  SUMMARIES,
  type Route,
} from './routes.js';

/**
 * The routes for commands that go to every shard, by the `response_policy` tip in COMMAND's reply.
 */
const BY_RESPONSE_POLICY: Readonly<Record<string, Route>> = {
  'response_policy:all_succeeded': planned(SUMMARIES.every, everyShard()),
  'response_policy:agg_sum': planned(SUMMARIES.every, everyShard(sum)),
  'response_policy:agg_min': planned(SUMMARIES.every, everyShard(least)),
};

const SINGLE_KEY: Route = { summary: SUMMARIES.key, handle: singleKey, plan: sameShard };
const SAME_SHARD = planned(SUMMARIES.keys, sameShard);
const BLOCKING: Route = {
  summary: SUMMARIES.blocking,
  handle: blockingPop,
  plan: sameShard,
  isBarrier: always,
};

function refused(summary: string, refusal: Buffer): Route {
  return { summary, refusal, handle: (_command, _args, client) => client.reply(refusal) };
}

function keylessRouteOf(entry: CommandEntry, policy: Policy): Route {
  const { name, flags, tips = [] } = entry;
  if (/^command(\||$)|\|help$/.test(name)) return ANY_MASTER;
  if (changesFleet(entry)) return FLEET_CHANGE;
  if (name.startsWith('latency')) return ONE_NODE;
  const isForAll = tips.some((tip) => /^request_policy:all_(shards|nodes)$/.test(tip));
  const merged = isForAll ? tips.map((tip) => BY_RESPONSE_POLICY[tip]).find(Boolean) : undefined;
  if (merged !== undefined) return merged;
  // A module's command cannot change the state of the link that carries it, so it is safe on a
  // shared link. With only one shard it needs no key to route by.
  if (flags.includes('module') && !flags.includes('blocking')) return ONE_NODE;
  if (policy.allow.includes(name)) return FLEET_CHANGE;
  const reason = 'it has no key to route by, and might change a link that clients share';
  return refused('Refused: it has no key to route by', unsupported(name, reason));
}

function routeOf(entry: CommandEntry, keyIndex: number, policy: Policy): Route {
  const { name, flags, keySpecs } = entry;
  if (/^cluster(\||$)/.test(name)) return NO_CLUSTER;
  const refusal = refusalOf(entry, policy);
  const named = ROUTES_BY_NAME.get(name);
  if (refusal !== null) {
    const isLiftable = refusalOf(entry, { allow: [name], deny: [] }) === null;
    const summary = isLiftable ? 'Refused, unless `commands.allow` lists it' : 'Refused';
    return { ...refused(summary, refusal), isOwn: named?.isOwn };
  }
  if (named !== undefined) return named;
  if (keySpecs?.length === 0) return keylessRouteOf(entry, policy);
  // Before Redis 7 there is no `blocking` flag, but blocking commands are writes flagged
  // `noscript`.
  const isBarred = flags.includes('noscript') && flags.includes('write');
  if (flags.includes('blocking') || isBarred) return BLOCKING;
  return keyIndex > 0 && !flags.includes('module') ? SINGLE_KEY : SAME_SHARD;
}

function commandOf(entry: CommandEntry, policy: Policy): Command {
  return commandWith(entry, routeOf(entry, specOf(entry).keyIndex, policy));
}

export function commandWith(entry: CommandEntry, route: Route): Command {
  const spec = specOf(entry);
  const isPlain = route.plan !== undefined && route.isBarrier === undefined;
  const isOwn = route.isOwn ?? false;
  return {
    isPlain,
    isOwn,
    handle: isOwn && !isPlain ? counted(route.handle) : route.handle,
    summary: route.summary,
    plan: route.plan ?? null,
    isImmediate: route.isImmediate ?? false,
    isBarrier: route.isBarrier ?? null,
    ...spec,
    needsNoAuth: route.needsNoAuth ?? false,
    refusal: route.refusal ?? null,
  };
}

/** Builds the command table from these entries, and gives each command its route. */
export function commandTableOf(
  entries: readonly CommandEntry[],
  policy: Policy,
): CommandTable<Command> {
  return new CommandTable(entries, (entry) => commandOf(entry, policy));
}
