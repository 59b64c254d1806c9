// Works out from misplaced keys which pins were added, moved or removed in the file alone. No I/O.

import { KeyMap } from '../../layout/key-map.js';
import type { LayoutConfig } from '../../layout/record.js';
import type { Pin } from '../../placement/pins.js';
import { createPlacement } from '../../placement/placement.js';
import { canBeWritten } from './config-lines.js';
import { misplacerOf } from './frameworks.js';
import { CONVINCING_KEYS, findFit } from './placement-fit.js';
import { busiestShardOf, groupsOf, spreadPartOf, type StoredKey } from './stored-keys.js';

export interface PinChange {
  readonly kind: 'added' | 'moved' | 'removed';
  /** For an added pin this is the file's entry. Otherwise it is the one that the file should have. */
  readonly pin: Pin;
  /** The sampled keys that the pin would hold, whether or not they are misplaced. */
  readonly keys: readonly StoredKey[];
}

/** Keys look pinned if one shard has this share of them. */
const GATHERED_SHARE = 0.9;
/** Keys that were written after the change are spread, so this share does if no others are stray. */
const MOSTLY_GATHERED_SHARE = 2 / 3;
/** Fewer keys than this may be on one shard by chance. Keys with one hash tag count as one. */
const MIN_KEYS = 5;
const MAX_PREFIX_BYTES = 64;

const straysIn = (keys: readonly StoredKey[]): StoredKey[] => keys.filter((it) => it.isStray);

export function keysOutside(
  keys: readonly StoredKey[],
  changes: readonly PinChange[],
): StoredKey[] {
  const explained = new Set(changes.flatMap((change) => change.keys));
  return keys.filter((it) => !explained.has(it));
}

function explainsAll(changes: readonly PinChange[], keys: readonly StoredKey[]): boolean {
  return straysIn(keysOutside(keys, changes)).length === 0;
}

function areMany(keys: readonly StoredKey[]): boolean {
  return new Set(keys.map(({ hashedPart }) => hashedPart.toString('latin1'))).size >= MIN_KEYS;
}

/** Names the shard that has misplaced keys and at least `share` of all the keys, if there is one. */
function gatheredOn(keys: readonly StoredKey[], share: number): string | null {
  const strays = straysIn(keys);
  if (strays.length === 0) return null;
  const shard = busiestShardOf(strays);
  const isThere = (it: StoredKey): boolean => it.shard === shard;
  const isGathered =
    keys.filter(isThere).length >= share * keys.length &&
    strays.filter(isThere).length >= GATHERED_SHARE * strays.length;
  return isGathered ? shard : null;
}

/** Returns the key's text up to the first separator after `from` bytes, or '' if it has none. */
function prefixOf({ key }: StoredKey, from: number): string {
  const length = key.toString('latin1', from, MAX_PREFIX_BYTES).search(/[:./|]/) + 1;
  return length === 0 ? '' : key.toString('utf8', 0, from + length);
}

/** Finds the shortest prefixes, of more than `from` bytes, whose keys look pinned. */
function removedPrefixPins(keys: readonly StoredKey[], from = 0): PinChange[] {
  return [...groupsOf(keys, (it) => prefixOf(it, from))].flatMap(([prefix, group]): PinChange[] => {
    if (!canBeWritten(prefix) || straysIn(group).length === 0 || !areMany(group)) return [];
    if (group.some(({ key }) => misplacerOf(key) !== undefined)) return [];
    const changeFor = (shard: string): PinChange[] => [
      { kind: 'removed', pin: { prefix, shard }, keys: group },
    ];
    const sole = gatheredOn(group, 1);
    if (sole !== null) return changeFor(sole);
    const longer = removedPrefixPins(group, Buffer.byteLength(prefix));
    if (explainsAll(longer, group)) return longer;
    // If all keys have this prefix, a wrong weight would gather most of them just as well.
    const share = group.length < keys.length ? MOSTLY_GATHERED_SHARE : GATHERED_SHARE;
    const shard = gatheredOn(group, share);
    return shard === null ? longer : changeFor(shard);
  });
}

function removedDatabasePin(db: number, keys: readonly StoredKey[], usualDb: number): PinChange[] {
  const unpinned = keys.filter(({ pin }) => pin === undefined);
  const isUsual = db === usualDb;
  if (straysIn(unpinned).length === 0 || (isUsual && !areMany(unpinned))) return [];
  const shard = gatheredOn(keys, isUsual ? GATHERED_SHARE : MOSTLY_GATHERED_SHARE);
  if (shard === null) return [];
  // A prefix pin is the smaller change, and it hides none of the database's other keys.
  const prefersPrefix = isUsual || gatheredOn(keys, 1) === null;
  if (prefersPrefix && explainsAll(removedPrefixPins(unpinned), unpinned)) return [];
  return [{ kind: 'removed', pin: { db, shard }, keys }];
}

/** Explains the misplaced keys among those that `pin` holds. */
function changesOfPin(pin: Pin, keys: readonly StoredKey[], layout: LayoutConfig): PinChange[] {
  const strays = straysIn(keys);
  if (strays.length === 0) return [];
  const before = new KeyMap({ ...layout, pins: layout.pins.filter((it) => it !== pin) });
  const placed = strays.filter(
    ({ key, db, shard }) => layout.shards[before.indexOfKey(key, db)]!.name === shard,
  );
  const shard = gatheredOn(keys, 0);
  if (shard === null || placed.length >= GATHERED_SHARE * strays.length)
    return [{ kind: 'added', pin, keys }];
  if (pin.prefix !== undefined && gatheredOn(keys, 1) === null) {
    const longer = removedPrefixPins(keys, Buffer.byteLength(pin.prefix));
    if (explainsAll(longer, keys)) return longer;
  }
  return [{ kind: 'moved', pin: { ...pin, shard }, keys }];
}

/** Drops the removed pins whose keys another placement rule explains along with all the rest. */
function unexplainedByPlacement(
  removed: PinChange[],
  keys: readonly StoredKey[],
  layout: LayoutConfig,
): PinChange[] {
  const { own, samples } = spreadPartOf(layout, keys);
  const isConvincing = samples.flat().length >= CONVINCING_KEYS * samples.length;
  const fit = removed.length > 0 && isConvincing ? findFit(own, samples) : null;
  if (fit === null) return removed;
  const { shardOf } = createPlacement(fit);
  const isMisplaced = ({ key, shard }: StoredKey): boolean =>
    own.shards[fit.places[shardOf(key, 0, key.length)]!]!.name !== shard;
  return removed.filter((change) => change.keys.some(isMisplaced));
}

/** `usualDb` is the database that clients use unless they choose another. */
export function findPinChanges(
  keys: readonly StoredKey[],
  layout: LayoutConfig,
  usualDb: number,
): PinChange[] {
  const databases = [...groupsOf(keys, ({ db }) => db)].flatMap(([db, group]) =>
    removedDatabasePin(db, group, usualDb),
  );
  const byPin = groupsOf(keysOutside(keys, databases), ({ pin }) => pin);
  const removed = [...databases, ...removedPrefixPins(byPin.get(undefined) ?? [])];
  return [
    ...[...byPin].flatMap(([pin, group]) => (pin ? changesOfPin(pin, group, layout) : [])),
    ...unexplainedByPlacement(removed, keys, layout),
  ];
}
