// Decides whether `keelway reshard` starts, resumes or reverses a reshard, and builds the layout
// records for that. No I/O.

import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import {
  isSameLayout,
  isSameShard,
  membersOf,
  type LayoutConfig,
  type LayoutRecord,
  type ReshardInProgress,
} from '../../layout/record.js';
import { describePin } from '../../placement/pins.js';

export type NextStep =
  | { readonly kind: 'start'; readonly from: LayoutConfig }
  | { readonly kind: 'resume' | 'reverse'; readonly record: LayoutRecord };

/**
 * These must match in both config files, since proxies cannot learn them from the layout record.
 */
const UNCHANGEABLE_SETTINGS = {
  backend: ['username', 'password', 'db', 'tls', 'serverName'],
  sentinel: ['username', 'password', 'tls', 'serverName'],
} as const;

export function checkSettings(old: Settings, next: Settings): void {
  if (old.cluster.length > 0 && next.cluster.length > 0) {
    throw new Error(
      'both files name a Redis Cluster, which moves its slots itself: ' +
        'use redis-cli --cluster add-node, reshard or rebalance, and the proxies will follow',
    );
  }
  const keptDb = [...old.listeners, ...old.auth.users].find(({ db = 0 }) => db !== 0)?.db;
  if (next.cluster.length > 0 && keptDb !== undefined) {
    throw new Error(
      `a listener or a user has db: ${keptDb}, and Redis Cluster has only database 0; ` +
        'remove that from the old file, and have the proxies take that up first',
    );
  }
  for (const [announced, reachable] of next.addressMap ?? []) {
    if (isDeepStrictEqual(old.addressMap?.get(announced), reachable)) continue;
    throw new Error(
      `addressMap differs between the two files for ${announced}, and running proxies would not learn of it; ` +
        'put that entry in the old file too, and restart the proxies first',
    );
  }
  const sections =
    next.sentinels.length > 0 ? (['backend', 'sentinel'] as const) : ['backend' as const];
  for (const section of sections) {
    const [before, after] = [old, next].map((it) => new Map(Object.entries(it[section])));
    const changed = UNCHANGEABLE_SETTINGS[section].find(
      (key) => before!.get(key) !== after!.get(key),
    );
    if (changed === undefined) continue;
    throw new Error(
      `${section}.${changed} differs between the two files, and running proxies would not learn of it; ` +
        'set it in the old file too, and have the proxies take that up first',
    );
  }
}

export function describeLayout(layout: LayoutConfig): string {
  const { placement, hash, hashTagDelimiters, shards, cluster, pins } = layout;
  if (cluster.length > 0) return `the Redis Cluster at ${formatAddress(cluster[0]!)}`;
  const names = shards.map(({ name, weight }) =>
    weight === 1 ? name : `${name} (weight ${weight})`,
  );
  const pinned = pins.map((pin) => `${describePin(pin)} on ${pin.shard}`);
  const choices = [
    ...(hash === undefined ? [] : [`hash ${hash}`]),
    ...(hashTagDelimiters === undefined ? [] : [`tags in ${JSON.stringify(hashTagDelimiters)}`]),
  ];
  const rule = choices.length === 0 ? placement : `${placement} (${choices.join(', ')})`;
  return `${rule} over ${names.join(', ')}${pins.length > 0 ? `, with ${pinned.join(', ')}` : ''}`;
}

export function nextStepFor(
  record: LayoutRecord | null,
  file: LayoutConfig,
  to: LayoutConfig,
): NextStep {
  if (!record?.move) {
    const isFileCurrent = record === null || isSameLayout(record.layout, file);
    return { kind: 'start', from: isFileCurrent ? file : record.layout };
  }
  const { layout, move } = record;
  if (isSameLayout(layout, to)) return { kind: 'resume', record };
  if (!isSameLayout(move.from, to)) {
    throw new Error(
      `keys are still moving from ${describeLayout(move.from)} to ${describeLayout(layout)}; ` +
        'finish or reverse that move first, with --to a file that names one of the two',
    );
  }
  const renamed = move.renamed.map(([before, after]) => [after, before] as const);
  return {
    kind: 'reverse',
    record: {
      ...record,
      epoch: record.epoch + 1,
      layout: move.from,
      move: { from: layout, renamed },
    },
  };
}

/**
 * Finds the servers that have different shard names in the two layouts. `runIds` holds the run ids
 * of each layout's masters, in the order of its shards.
 */
export function renamesIn(
  from: Pick<LayoutConfig, 'shards'>,
  to: Pick<LayoutConfig, 'shards'>,
  runIds: { readonly from: readonly string[]; readonly to: readonly string[] },
): ReshardInProgress['renamed'] {
  for (const [{ shards }, ids] of [
    [from, runIds.from],
    [to, runIds.to],
  ] as const) {
    const twin = ids.findIndex((id, n) => ids.indexOf(id) < n);
    if (twin === -1) continue;
    const first = shards[ids.indexOf(ids[twin]!)]!;
    throw new Error(`shards "${first.name}" and "${shards[twin]!.name}" are the same server`);
  }
  return from.shards.flatMap(({ name }, n) => {
    const successor = to.shards[runIds.to.indexOf(runIds.from[n]!)]?.name;
    if (successor !== name && to.shards.some((it) => it.name === name)) throw nameTaken(name);
    return successor === undefined || successor === name ? [] : [[name, successor] as const];
  });
}

function nameTaken(name: string): Error {
  return new Error(
    `the name "${name}" has meant another server in this fleet, and a proxy with a stale file ` +
      'would confuse the two; give the new shard another name',
  );
}

export function openingRecord(
  before: LayoutRecord | null,
  to: LayoutConfig,
  move: ReshardInProgress,
): LayoutRecord {
  const { fleet = randomBytes(8).toString('hex'), epoch = 0, retired = [] } = before ?? {};
  for (const member of membersOf(to)) {
    const namesake = retired.find(({ name }) => name === member.name);
    if (namesake !== undefined && !isSameShard(namesake, member)) throw nameTaken(member.name);
  }
  return { fleet, epoch: epoch + 1, layout: to, move, retired };
}

export function closingRecord({ fleet, epoch, layout, move, retired }: LayoutRecord): LayoutRecord {
  const byName = new Map([...retired, ...membersOf(move!.from)].map((it) => [it.name, it]));
  for (const { name } of layout.shards) byName.delete(name);
  // A retired shard's weight means nothing, and 0 would keep earlier releases from reading the record.
  const stillRetired = [...byName.values()].map((it) => ({ ...it, weight: it.weight || 1 }));
  return { fleet, epoch: epoch + 1, layout, move: null, retired: stillRetired };
}
