// The types of the layout record, and the functions that parse, format and compare it. The record
// is a storage format: docs/layout-record.md describes it, and a test fixture pins it.

import { z } from 'zod';
import type { Settings } from '../config/settings.js';
import { isSameAddress, isSocketPath, overlap, type Address } from '../io/address.js';
import { areDelimiters } from '../placement/hash-tag.js';
import { describePin } from '../placement/pins.js';
import {
  HASH_NAMES,
  hashesOf,
  isJedis,
  PLACEMENT_NAMES,
  ruleOf,
  type PlacementName,
} from '../placement/placement.js';
import type { ClusterMap } from '../topology/cluster/map.js';
import type { Member } from '../topology/topology.js';

/** The newest format. A record gets it only if version 1 cannot hold it. */
const VERSION = 2;
const VERSION_1_PLACEMENTS: readonly PlacementName[] = ['slots', 'jedis', 'ketama', 'modulo'];
const MAX_EPOCH = 2 ** 30 - 2;

/** The settings that decide where a key lives. */
export type LayoutConfig = Pick<
  Settings,
  | 'placement'
  | 'hash'
  | 'hashTags'
  | 'hashTagDelimiters'
  | 'sentinels'
  | 'shards'
  | 'cluster'
  | 'pins'
>;

export type { Member };

export interface ReshardInProgress {
  readonly from: LayoutConfig;
  /** The shards that stay in the fleet under another name, as pairs of old name and new name. */
  readonly renamed: readonly (readonly [string, string])[];
}

export interface LayoutRecord {
  /** A random id that is the same in every record of one fleet. */
  readonly fleet: string;
  readonly epoch: number;
  readonly layout: LayoutConfig;
  /** The reshard that is moving keys to `layout`, or null if none is running. */
  readonly move: ReshardInProgress | null;
  /**
   * The shards that have left the fleet. A stale config file may still name them, so their names
   * are never given to another server.
   */
  readonly retired: readonly Member[];
}

export class NewerRecordError extends Error {}

const address = z.object({ host: z.string().min(1), port: z.int().min(1).max(65535) });
const socket = z.object({ host: z.string().refine(isSocketPath), port: z.literal(0) });
const shard = z.object({
  name: z.string().min(1),
  weight: z.int().min(0).max(1000),
  address: z.union([address, socket]).optional(),
});
const pin = z.union([
  z.object({ db: z.int().min(0), shard: z.string() }),
  z.object({ prefix: z.string().min(1), shard: z.string() }),
]);
const layoutConfig = z
  .object({
    placement: z.enum(PLACEMENT_NAMES),
    hash: z.enum(HASH_NAMES).optional(),
    hashTags: z.boolean(),
    hashTagDelimiters: z.string().refine(areDelimiters).optional(),
    sentinels: z.array(address),
    shards: z.array(shard),
    cluster: z.array(address).default([]),
    pins: z.array(pin).default([]),
  })
  .refine(({ placement, hash }) => hash === undefined || hashesOf(placement).includes(hash))
  .refine(({ shards, cluster }) => shards.some(({ weight }) => weight > 0) !== cluster.length > 0)
  .refine(({ shards, pins }) => pins.every((it) => shards.some(({ name }) => name === it.shard)));
const schema = z.object({
  fleet: z.string(),
  epoch: z.int().min(1).max(MAX_EPOCH),
  layout: layoutConfig,
  move: z
    .object({ from: layoutConfig, renamed: z.array(z.tuple([z.string(), z.string()])) })
    .nullable(),
  retired: z.array(shard.extend({ sentinels: z.array(address) })),
});

/**
 * Returns null if the text is empty or is not a valid record. Throws if the record's format is
 * newer than this release knows.
 */
export function parseRecord(text: string): LayoutRecord | null {
  const version = Number(/^\{"version":(\d+),"epoch":\d+,/.exec(text)?.[1]);
  if (version > VERSION) {
    throw new NewerRecordError(`the layout record has version ${version}; upgrade Keelway`);
  }
  if (!(version >= 1)) return null;
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    return null;
  }
}

/** Names something in the record that version 1 cannot hold, or returns null if there is nothing. */
export function beyondVersion1({ layout, move, retired }: LayoutRecord): string | null {
  const layouts = move === null ? [layout] : [layout, move.from];
  const shards = [...layouts.flatMap((it) => it.shards), ...retired];
  if (layouts.some((it) => it.pins.length > 0)) return 'pins';
  if (shards.some((it) => it.weight === 0)) return 'weight 0';
  if (shards.some((it) => it.address && isSocketPath(it.address.host)))
    return 'shards on Unix sockets';
  for (const { placement, hash, hashTagDelimiters } of layouts) {
    if (!VERSION_1_PLACEMENTS.includes(placement)) return `placement ${placement}`;
    if (hash !== undefined) return `hash ${hash}`;
    if (hashTagDelimiters !== undefined) return 'hashTagDelimiters';
  }
  return null;
}

/** Returns the oldest format that can hold the record, so that earlier releases can read it if possible. */
export function versionOf(record: LayoutRecord): number {
  return beyondVersion1(record) === null ? 1 : VERSION;
}

/** Serializes a record. The schema drops unknown fields, so no other setting can leak into it. */
export function formatRecord(record: LayoutRecord): string {
  const parsed = schema.parse(record);
  const { epoch, ...rest } = parsed;
  const isUnused = (key: string, value: unknown): boolean =>
    (key === 'cluster' || key === 'pins') && (value as unknown[]).length === 0;
  return JSON.stringify({ version: versionOf(parsed), epoch, ...rest }, (key, value: unknown) =>
    isUnused(key, value) ? undefined : value,
  );
}

export function layoutConfigOf(settings: LayoutConfig): LayoutConfig {
  const { sentinels, shards, cluster, pins } = settings;
  return { ...ruleOf(settings), sentinels, shards, cluster, pins };
}

/**
 * Lists the shards of a layout. A cluster's shards are not in the record, so they come from `map`,
 * and without it the list is empty.
 */
export function membersOf(
  { shards, sentinels, cluster }: LayoutConfig,
  map?: ClusterMap,
): Member[] {
  if (cluster.length > 0) {
    return (
      map?.shards.map(({ name }) => ({ name, weight: 1, sentinels: [], isCluster: true })) ?? []
    );
  }
  return shards.map((it) => ({ ...it, sentinels: it.address === undefined ? sentinels : [] }));
}

/** Returns the seeds of the cluster in the old or the new layout, or none if neither is one. */
export function seedsOf({
  layout,
  move,
}: Pick<LayoutRecord, 'layout' | 'move'>): readonly Address[] {
  return [...layout.cluster, ...(move?.from.cluster ?? [])];
}

/** Returns true if both members refer to the same Redis servers. */
export function isSameShard(a: Member, b: Member): boolean {
  if (a.isCluster ?? b.isCluster) return a.isCluster === b.isCluster && a.name === b.name;
  if (a.address ?? b.address) return isSameAddress(a.address ?? null, b.address ?? null);
  return a.name === b.name && overlap(a.sentinels, b.sentinels);
}

/**
 * Returns true if a config file describes the record's layout, or the one that keys are leaving.
 */
export function isEitherSide({ layout, move }: LayoutRecord, file: LayoutConfig): boolean {
  return isSameLayout(layout, file) || (move !== null && isSameLayout(move.from, file));
}

/** Returns true if both layouts put every key on a shard of the same name. */
export function isSameLayout(a: LayoutConfig, b: LayoutConfig): boolean {
  const describe = (layout: LayoutConfig): string => {
    const { placement, shards, pins } = layout;
    if (shards.length === 0) return 'a cluster';
    if (shards.length === 1) return shards[0]!.name;
    const entries = shards
      .filter(({ weight }) => weight > 0)
      .map((it) => `${it.name} ${it.weight}`);
    return JSON.stringify([
      entries.length === 1
        ? shards.find(({ weight }) => weight > 0)!.name
        : [ruleOf(layout), isJedis(placement) ? entries : entries.sort()],
      shards.flatMap(({ name, weight }) => (weight === 0 ? name : [])).sort(),
      pins.map((it) => `${describePin(it)} ${it.shard}`).sort(),
    ]);
  };
  return describe(a) === describe(b);
}
