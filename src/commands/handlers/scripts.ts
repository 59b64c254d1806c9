// EVAL, EVALSHA and the SCRIPT commands. A link loads a cached script just ahead of its first
// EVALSHA for that script, so that the command never has to be retried out of order.

import type { Args } from '../../resp/args.js';
import type { LeadingCommand } from '../../shard/request.js';
import type { Planner, ProxyContext } from '../routing/context.js';
import type { Part, Plan } from '../routing/plan.js';
import { partOf } from '../routing/whole-command.js';
import { toEveryShard } from './every-shard.js';
import { leastOfEach } from './merge-replies.js';
import { sameShard } from './one-shard.js';

function loadersOf(
  args: Args,
  from: number,
  to: number,
  { scripts }: ProxyContext,
): LeadingCommand[] {
  const shas = Array.from({ length: to - from }, (_, n) => args.word(from + n));
  return shas.flatMap((sha) => scripts.loaderOf(sha) ?? []);
}

/**
 * EVAL also caches its script, because clients assume that one EVAL has loaded it for every key.
 */
export const evaluate: Planner = (command, args, client, proxy, db) => {
  const plan = sameShard(command, args, client, proxy, db);
  const script = args.slice(1);
  return Buffer.isBuffer(plan) ? plan : { ...plan, onSend: () => proxy.scripts.add(script) };
};

export const evaluateBySha: Planner = (command, args, client, proxy, db) => {
  const part = partOf(command, args, client, proxy, db);
  if (Buffer.isBuffer(part)) return part;
  return {
    parts: [
      {
        ...part,
        leadingCommands: [...loadersOf(args, 1, 2, proxy), ...(part.leadingCommands ?? [])],
      },
    ],
  };
};

/**
 * Drops the parts for shards that are not serving, unless no shard is. Such a shard gets a cached
 * script when it needs it, so the client does not have to wait for it.
 */
function withoutAbsent(parts: readonly Part[], { router }: ProxyContext): readonly Part[] {
  const present = parts.filter(({ shard }) => router.shards[shard!]!.isServing);
  return present.length > 0 ? present : parts;
}

/**
 * Plans a SCRIPT command for every master, and sends it to the replicas too. After a failover,
 * other proxies then find the same scripts on the new master.
 */
function toEveryNode(args: Args, { router }: ProxyContext, inProxy: () => void): Plan {
  const words = args.rest(0);
  const onSend = (): void => {
    inProxy();
    for (const shard of router.shards) shard.tellReplicas(words);
  };
  return { parts: toEveryShard(args.frame, 'master-read', router), onSend };
}

export const scriptLoad: Planner = (_command, args, _client, proxy) => {
  const script = args.slice(2);
  const plan = toEveryNode(args, proxy, () => proxy.scripts.add(script));
  return proxy.scripts.fits(script) ? { ...plan, parts: withoutAbsent(plan.parts, proxy) } : plan;
};

export const scriptFlush: Planner = (_command, args, _client, proxy) => {
  const isValid = args.count === 2 || (args.count === 3 && /^a?sync$/.test(args.word(2)));
  return toEveryNode(args, proxy, () => isValid && proxy.scripts.clear());
};

export const scriptExists: Planner = (_command, args, _client, proxy) => {
  const leadingCommands = loadersOf(args, 2, args.count, proxy);
  const parts = withoutAbsent(toEveryShard(args.frame, 'master-read', proxy.router), proxy);
  return { parts: parts.map((part) => ({ ...part, leadingCommands })), merge: leastOfEach };
};
