// Compares sampled keys with the layout: which pin holds each, and whether it would be found. No I/O.

import type { LayoutConfig } from '../../layout/record.js';
import { PinTable, type Pin } from '../../placement/pins.js';
import { ruleOf, type PlacementOptions } from '../../placement/placement.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import type { Samples } from './placement-fit.js';
import { isSameServer } from './same-server-findings.js';
import type { SampledKey } from './sample-keys.js';

export interface StoredKey extends SampledKey {
  /** The name of the shard that the key is on. */
  readonly shard: string;
  /** The name of the shard on which it is looked for. */
  readonly home: string;
  readonly isStray: boolean;
  /** The key's hash tag, or the whole key if it has none. */
  readonly hashedPart: Buffer;
  readonly pin: Pin | undefined;
}

/** A shard of weight 0 took part in the placement if it has this share of the keys of the others. */
const PLACED_SHARE = 0.1;

export function followedLayout({ record, file }: FleetSnapshot): LayoutConfig {
  return record?.layout ?? file;
}

/** Returns a function that gives the pin which holds a key. */
export function pinFinder(pins: readonly Pin[]): (db: number, key: Buffer) => Pin | undefined {
  const table = new PinTable(pins, () => 0);
  const prefixPins = pins.filter(({ db }) => db === undefined);
  const byEntry = new Map(table.prefixes.map((entry, n) => [entry, prefixPins[n]]));
  return (db, key) => pins.find((pin) => pin.db === db) ?? byEntry.get(table.prefixPinOf(key)!);
}

/** `samples` has an entry for each of the snapshot's shards. */
export function storedKeysOf(
  snapshot: FleetSnapshot,
  samples: readonly (readonly SampledKey[])[],
): StoredKey[] {
  const { shards, migrationMap } = snapshot;
  const pinOf = pinFinder(followedLayout(snapshot).pins);
  const isFoundAt = (shardIndex: number, home: number): boolean =>
    home === shardIndex || (home in shards && isSameServer(shards[home]!, shards[shardIndex]!));
  return samples.flatMap((keys, shardIndex) =>
    keys.map((sampled) => {
      const { db, key } = sampled;
      const homes = [migrationMap.to, migrationMap.from].map((it) => it.indexOfKey(key, db));
      return {
        ...sampled,
        shard: shards[shardIndex]!.member.name,
        home: shards[homes[0]!]?.member.name ?? 'the cluster',
        isStray: homes.every((home) => !isFoundAt(shardIndex, home)),
        hashedPart: migrationMap.to.tags.hashedPartOf(key),
        pin: pinOf(db, key),
      };
    }),
  );
}

export function groupsOf<T, Id>(items: readonly T[], idOf: (item: T) => Id): Map<Id, T[]> {
  const groups = new Map<Id, T[]>();
  for (const item of items) {
    const id = idOf(item);
    if (!groups.has(id)) groups.set(id, []);
    groups.get(id)!.push(item);
  }
  return groups;
}

/** Names the shard that has the most of these keys, of which there must be at least one. */
export function busiestShardOf(keys: readonly StoredKey[]): string {
  const groups = [...groupsOf(keys, ({ shard }) => shard)];
  return groups.sort(([, a], [, b]) => b.length - a.length)[0]![0];
}

/**
 * Gives what says something about the placement rule: the keys that are not pinned, and the shards
 * that hold such keys.
 */
export function spreadPartOf(
  layout: PlacementOptions,
  keys: readonly StoredKey[],
): { own: PlacementOptions; samples: Samples } {
  const spread = keys.filter(({ pin, isSought }) => pin === undefined && !isSought);
  const byShard = groupsOf(spread, ({ shard }) => shard);
  const usual = spread.length / layout.shards.length;
  const shards = layout.shards.filter(
    ({ name, weight }) => weight > 0 || (byShard.get(name)?.length ?? 0) > PLACED_SHARE * usual,
  );
  return {
    own: { ...ruleOf(layout), shards },
    samples: shards.map(({ name }) => (byShard.get(name) ?? []).map(({ key }) => key)),
  };
}
