// Formats and parses the names that links set with CLIENT SETNAME. A name shows other processes,
// through CLIENT LIST, which layout the link's process follows. This file does no I/O.

import { createHash } from 'node:crypto';
import { NO_DATABASE } from '../placement/pins.js';
import { LINK_USES, UNFOLLOWING_NAME, type LinkUse } from '../shard/link/epoch-guard.js';
import type { KeyMap } from './key-map.js';

export interface LinkName {
  readonly use: LinkUse;
  /** The `backend.db` setting. Proxies that use different databases count as different fleets. */
  readonly db: number;
  readonly epoch: number;
  /** A digest of the keys that the process believes this node owns. See `keysDigestsOf`. */
  readonly keysDigest: string;
}

/** One connection, as a line of CLIENT LIST describes it. */
export interface ListedLink {
  readonly id: string;
  readonly address: string;
  readonly name: string;
  readonly ageSeconds: number;
  readonly idleSeconds: number;
  readonly isBlocked: boolean;
}

export const NO_KEYS_DIGEST = 'none';
/**
 * A proxy that is not yet allowed to serve appends this to the digest in its probes' names. Other
 * proxies that are starting then ignore its layout.
 */
export const WAITING = '_waiting';
/**
 * A proxy that can read version 2 of the layout record appends this to the digest in the names of its
 * data links. Earlier releases compare only the digests of probes, so they take no notice.
 */
export const READS_VERSION_2 = '_v2';
const SAMPLE_KEYS = 2048;
const NAME = new RegExp(`^keelway:(${LINK_USES.join('|')}):(\\d+):(\\d+):(\\w+)$`);

export function formatLinkName({ use, db, epoch, keysDigest }: LinkName): string {
  return `keelway:${use}:${db}:${epoch}:${keysDigest}`;
}

export function parseLinkName(name: string): LinkName | null {
  const [, use, db, epoch, keysDigest] = NAME.exec(name) ?? [];
  if (keysDigest === undefined) return null;
  return { use: use as LinkUse, db: Number(db), epoch: Number(epoch), keysDigest };
}

export interface Progress {
  readonly moved: number;
  readonly planned: number;
}

/**
 * Returns the prefix of the names of a running reshard's links. While the reshard is moving keys,
 * the names end with its progress.
 */
export function reshardPrefix(db: number): string {
  return `keelway-reshard:${db}:`;
}

/**
 * A reshard that runs with `--without-replicas` puts this in its links' names, so that proxies also
 * move keys while a replica is missing.
 */
export const REPLICA_WAIVER = '-without-replicas';

export function waivesReplicas(links: readonly ListedLink[], db: number): boolean {
  return links.some(
    ({ name }) => name.startsWith(reshardPrefix(db)) && name.includes(REPLICA_WAIVER),
  );
}

export function progressIn(links: readonly ListedLink[], db: number): Progress | null {
  const names = links.map(({ name }) => name).filter((name) => name.startsWith(reshardPrefix(db)));
  const [, moved, planned] = /:(\d+)\/(\d+)$/m.exec(names.join('\n')) ?? [];
  return moved === undefined ? null : { moved: Number(moved), planned: Number(planned) };
}

export function isUnfollowing({ name }: ListedLink): boolean {
  return name === UNFOLLOWING_NAME;
}

/** Parses a CLIENT LIST reply, and returns the connections whose names start with `keelway`. */
export function linksIn(clientList: string): ListedLink[] {
  const lines = /^id=(\d+) addr=(\S+) .*?name=(keelway\S*) age=(\d+) idle=(\d+) flags=(\S*)/gm;
  return [...clientList.matchAll(lines)].map(([, id, address, name, age, idle, flags]) => ({
    id: id!,
    address: address!,
    name: name!,
    ageSeconds: Number(age),
    idleSeconds: Number(idle),
    isBlocked: flags!.includes('b'),
  }));
}

/**
 * Returns, for each shard index, a digest of the sample keys that live on that shard. Two config
 * files that place keys alike get the same digests even if they are written differently, for
 * example with the shards of a `slots` placement in another order.
 */
export function keysDigestsOf(keyMap: KeyMap): Map<number, string> {
  const { shardIndexes, isCluster, pins, tags, spreadsKeys } = keyMap;
  // A cluster's slots move, and every proxy follows them, so there is nothing to compare.
  if (isCluster) return new Map(shardIndexes.map((index) => [index, 'cluster']));
  const samples = new Map(shardIndexes.map((index) => [index, [] as number[]]));
  for (let n = 0; n < SAMPLE_KEYS; n++) {
    const text = (Math.imul(n, 0x9e3779b1) >>> 0).toString(36);
    const key = Buffer.from(n % 2 === 0 ? text : `{${text}}${n}`);
    samples.get(keyMap.indexOfKey(key, NO_DATABASE))!.push(n);
  }
  // No sample would hit a pin, so each pin is listed, with whether it is on this shard.
  const pinned = [
    ...[...pins.databases].map(([db, index]) => [`db ${db}`, index] as const),
    ...pins.prefixes.map((it) => [`prefix ${it.prefix.toString('hex')}`, it.shardIndex] as const),
  ];
  // The samples' tags have braces, so they cannot tell other delimiters from each other, or from none.
  const delimiters = spreadsKeys && !tags.usesBraces ? [`tags ${tags.delimiters}`] : [];
  const digest = (index: number, owned: number[]): string => {
    const pinsHere = pinned.map(([what, holder]) => `${what} ${holder === index}`).sort();
    return createHash('sha1')
      .update([...owned, ...pinsHere, ...delimiters].join())
      .digest('hex')
      .slice(0, 8);
  };
  return new Map([...samples].map(([index, owned]) => [index, digest(index, owned)]));
}

/**
 * Returns the probe links of proxies that are at the same epoch as `own`, but assign different keys
 * to this node.
 */
export function disagreeing(
  links: readonly ListedLink[],
  own: Omit<LinkName, 'use'>,
): ListedLink[] {
  return links.filter(({ name }) => {
    const other = parseLinkName(name);
    const isComparable = other?.use === 'probe' && other.db === own.db && other.epoch === own.epoch;
    return (
      isComparable && other.keysDigest !== own.keysDigest && other.keysDigest !== NO_KEYS_DIGEST
    );
  });
}
