// Scripts. A link loads a known script just ahead of its first EVALSHA there, so that the command
// never has to be retried out of its turn.

import type { Args } from '../../resp/args.js';
import type { Prelude } from '../../shard/request.js';
import type { Part, Plan, Planner } from '../plan.js';
import type { Scope } from '../scope.js';
import { partOf } from '../target.js';
import { toEveryShard } from './fleet.js';
import { sameShard } from './keyed.js';
import { leastOfEach } from './merges.js';

function loadersOf(args: Args, from: number, to: number, { scripts }: Scope): Prelude[] {
  const shas = Array.from({ length: to - from }, (_, n) => args.word(from + n));
  return shas.flatMap((sha) => scripts.loaderOf(sha) ?? []);
}

/** Clients take one EVAL to have loaded the script for every key. */
export const evaluate: Planner = (command, args, client, scope) => {
  const plan = sameShard(command, args, client, scope);
  const script = args.slice(1);
  return Buffer.isBuffer(plan) ? plan : { ...plan, onSend: () => scope.scripts.add(script) };
};

export const evaluateBySha: Planner = (command, args, _client, scope) => {
  const part = partOf(command, args, scope);
  if (Buffer.isBuffer(part)) return part;
  return {
    parts: [{ ...part, preludes: [...loadersOf(args, 1, 2, scope), ...(part.preludes ?? [])] }],
  };
};

/** A shard that is away gets a cached script when it needs it, so nobody has to wait for it. */
function withoutAbsent(parts: readonly Part[], { layout }: Scope): readonly Part[] {
  const present = parts.filter(({ shard }) => layout.shards[shard!]!.isServing);
  return present.length > 0 ? present : parts;
}

/** Replicas get these too, for the sake of other proxies after a failover. */
function toEveryNode(args: Args, { layout }: Scope, inProxy: () => void): Plan {
  const words = args.rest(0);
  const onSend = (): void => {
    inProxy();
    for (const shard of layout.shards) shard.tellReplicas(words);
  };
  return { parts: toEveryShard(args.frame, 'master-read', layout), onSend };
}

export const scriptLoad: Planner = (_command, args, _client, scope) => {
  const script = args.slice(2);
  const plan = toEveryNode(args, scope, () => scope.scripts.add(script));
  return scope.scripts.fits(script) ? { ...plan, parts: withoutAbsent(plan.parts, scope) } : plan;
};

export const scriptFlush: Planner = (_command, args, _client, scope) => {
  const isValid = args.count === 2 || (args.count === 3 && /^a?sync$/.test(args.word(2)));
  return toEveryNode(args, scope, () => isValid && scope.scripts.clear());
};

export const scriptExists: Planner = (_command, args, _client, scope) => {
  const preludes = loadersOf(args, 2, args.count, scope);
  const parts = withoutAbsent(toEveryShard(args.frame, 'master-read', scope.layout), scope);
  return { parts: parts.map((part) => ({ ...part, preludes })), merge: leastOfEach };
};
