// Works out, from what the server says of a command, how to route it and what it does to the data.

import type { Command, Route } from '../command.js';
import { unsupported } from '../spec/errors.js';
import { changesFleet, refusalOf, type Policy } from '../acl/command-policy.js';
import {
  always,
  ANY_MASTER,
  FLEET_CHANGE,
  NO_CLUSTER,
  ONE_NODE,
  planned,
  ROUTES_BY_NAME,
  SUMMARIES,
} from './routes.js';
import { blockingPop } from '../handlers/blocking.js';
import { everyShard } from '../handlers/every-shard.js';
import { sameShard, singleKey } from '../handlers/one-shard.js';
import { least, sum } from '../handlers/merge-replies.js';
import type { CommandEntry } from '../spec/command-entry.js';

const SCRIPTS = new Set(['eval', 'evalsha', 'eval_ro', 'evalsha_ro', 'fcall', 'fcall_ro']);

/** Read-only, yet a replica's answer would be another: it has its own cursors, clocks and caches. */
const MASTER_READS = /^(touch|pfcount|\w+scan|xpending|watch|(object|memory|xinfo)\|.*)$/;

/** By the server's own tip on how to merge the shards' replies. */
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

function keyIndexOf({ keySpecs, arity }: CommandEntry): number {
  if (keySpecs?.length !== 1) return 0;
  const { search, run } = keySpecs[0]!;
  const isFixed = search.kind === 'index' && run.kind === 'range' && run.last === 0;
  return isFixed && search.index < Math.abs(arity) ? search.index : 0;
}

function accessOf({ name, flags, keySpecs }: CommandEntry): Command['access'] {
  const isWrite = flags.includes('write');
  if (keySpecs?.length === 0) return isWrite ? 'opaque-write' : 'master-read';
  if (flags.includes('readonly') && !isWrite) {
    // A module may read keys that it does not declare, whose last writes a replica may lack.
    const needsMaster = SCRIPTS.has(name) || MASTER_READS.test(name) || flags.includes('module');
    return needsMaster ? 'master-read' : 'read';
  }
  // A module may replicate a write in any form, even one that does not name its keys.
  return isWrite && !flags.includes('module') ? 'write' : 'opaque-write';
}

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
  // A module has no way to change the link that carries it, and with one shard it needs no routing.
  if (flags.includes('module') && !flags.includes('blocking')) return ONE_NODE;
  if (policy.allow.includes(name)) return FLEET_CHANGE;
  const reason = 'it has no key to route by, and might change a link that clients share';
  return refused('Refused: it has no key to route by', unsupported(name, reason));
}

function routeOf(entry: CommandEntry, keyIndex: number, policy: Policy): Route {
  const { name, flags, keySpecs } = entry;
  if (/^cluster(\||$)/.test(name)) return NO_CLUSTER;
  const refusal = refusalOf(entry, policy);
  if (refusal !== null) {
    const isLiftable = refusalOf(entry, { allow: [name], deny: [] }) === null;
    return refused(isLiftable ? 'Refused, unless `commands.allow` lists it' : 'Refused', refusal);
  }
  const named = ROUTES_BY_NAME.get(name);
  if (named !== undefined) return named;
  if (keySpecs?.length === 0) return keylessRouteOf(entry, policy);
  // Before Redis 7 there is no `blocking` flag, but those commands are barred from scripts.
  const isBarred = flags.includes('noscript') && flags.includes('write');
  if (flags.includes('blocking') || isBarred) return BLOCKING;
  return keyIndex > 0 && !flags.includes('module') ? SINGLE_KEY : SAME_SHARD;
}

export function commandOf(entry: CommandEntry, policy: Policy): Command {
  const keyIndex = keyIndexOf(entry);
  const route = routeOf(entry, keyIndex, policy);
  return {
    entry,
    arity: entry.arity,
    access: accessOf(entry),
    isScript: SCRIPTS.has(entry.name),
    hasKeys: entry.keySpecs?.length !== 0,
    keyIndex,
    summary: route.summary,
    handle: route.handle,
    plan: route.plan ?? null,
    isImmediate: route.isImmediate ?? false,
    isBarrier: route.isBarrier ?? null,
    needsNoAuth: route.needsNoAuth ?? false,
    refusal: route.refusal ?? null,
    calls: 0,
  };
}
