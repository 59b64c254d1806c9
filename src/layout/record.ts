// The layout record. It is a storage format: docs/layout-record.md describes it, and a fixture pins it.

import { z } from 'zod';
import type { Settings } from '../config/settings.js';
import { isSameAddress, overlap, type Address } from '../io/address.js';
import { PLACEMENT_NAMES } from '../placement/placement.js';
import type { ClusterMap } from '../topology/cluster/map.js';
import type { Member } from '../topology/topology.js';

const VERSION = 1;
const MAX_EPOCH = 2 ** 30 - 2;

/** All that decides where a key is found. */
export type LayoutConfig = Pick<
  Settings,
  'placement' | 'hashTags' | 'sentinels' | 'shards' | 'cluster'
>;

export type { Member };

export interface ReshardInProgress {
  readonly from: LayoutConfig;
  /** The servers that stay under another name: the old one, then the new. */
  readonly renamed: readonly (readonly [string, string])[];
}

export interface LayoutRecord {
  /** Random, and the same in all of one fleet's records. */
  readonly fleet: string;
  readonly epoch: number;
  readonly layout: LayoutConfig;
  /** Null unless keys are on their way to `layout`. */
  readonly move: ReshardInProgress | null;
  /** The shards that have left. A stale file may still name them, so no other server gets their names. */
  readonly retired: readonly Member[];
}

export class NewerRecordError extends Error {}

const address = z.object({ host: z.string().min(1), port: z.int().min(1).max(65535) });
const shard = z.object({
  name: z.string().min(1),
  weight: z.int().min(1).max(1000),
  address: address.optional(),
});
const layoutConfig = z
  .object({
    placement: z.enum(PLACEMENT_NAMES),
    hashTags: z.boolean(),
    sentinels: z.array(address),
    shards: z.array(shard),
    cluster: z.array(address).default([]),
  })
  .refine(({ shards, cluster }) => shards.length > 0 !== cluster.length > 0);
const schema = z.object({
  fleet: z.string(),
  epoch: z.int().min(1).max(MAX_EPOCH),
  layout: layoutConfig,
  move: z
    .object({ from: layoutConfig, renamed: z.array(z.tuple([z.string(), z.string()])) })
    .nullable(),
  retired: z.array(shard.extend({ sentinels: z.array(address) })),
});

/** Null for text that is no record, such as none at all. */
export function parseRecord(text: string): LayoutRecord | null {
  const version = Number(/^\{"version":(\d+),"epoch":\d+,/.exec(text)?.[1]);
  if (version > VERSION) {
    throw new NewerRecordError(`the layout record has version ${version}; upgrade Keelway`);
  }
  if (version !== VERSION) return null;
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    return null;
  }
}

/** The schema drops whatever else the objects hold, so no setting can leak into the record. */
export function formatRecord(record: LayoutRecord): string {
  const { epoch, ...rest } = schema.parse(record);
  const isUnused = (key: string, value: unknown): boolean =>
    key === 'cluster' && (value as unknown[]).length === 0;
  return JSON.stringify({ version: VERSION, epoch, ...rest }, (key, value: unknown) =>
    isUnused(key, value) ? undefined : value,
  );
}

export function layoutConfigOf({
  placement,
  hashTags,
  sentinels,
  shards,
  cluster,
}: LayoutConfig): LayoutConfig {
  return { placement, hashTags, sentinels, shards, cluster };
}

/** A cluster's shards are not in the record, and so come from its map, if that is given. */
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

/** Of the cluster on either side, or none. */
export function seedsOf({
  layout,
  move,
}: Pick<LayoutRecord, 'layout' | 'move'>): readonly Address[] {
  return [...layout.cluster, ...(move?.from.cluster ?? [])];
}

export function isSamePlace(a: Member, b: Member): boolean {
  if (a.isCluster ?? b.isCluster) return a.isCluster === b.isCluster && a.name === b.name;
  if (a.address ?? b.address) return isSameAddress(a.address ?? null, b.address ?? null);
  return a.name === b.name && overlap(a.sentinels, b.sentinels);
}

/** Whether a file names the record's layout, or the one that its keys are leaving. */
export function isEitherSide({ layout, move }: LayoutRecord, file: LayoutConfig): boolean {
  return isSameLayout(layout, file) || (move !== null && isSameLayout(move.from, file));
}

/** Whether the two give every key a home of the same name. */
export function isSameLayout(a: LayoutConfig, b: LayoutConfig): boolean {
  const describe = ({ placement, hashTags, shards }: LayoutConfig): string => {
    const entries = shards.map(({ name, weight }) => `${name} ${weight}`);
    if (shards.length === 0) return 'a cluster';
    if (shards.length === 1) return shards[0]!.name;
    return [placement, hashTags, ...(placement === 'jedis' ? entries : entries.sort())].join();
  };
  return describe(a) === describe(b);
}
