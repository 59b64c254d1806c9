// The names by which links show, in CLIENT LIST, which layout their process follows. No I/O.

import { createHash } from 'node:crypto';
import { LINK_USES, UNFOLLOWING_NAME, type LinkUse } from '../shard/link/epoch-guard.js';
import type { KeyMap } from './migration-map.js';

export interface LinkName {
  readonly use: LinkUse;
  /** `backend.db`: proxies that keep to different databases are different fleets. */
  readonly db: number;
  readonly epoch: number;
  /** Stands for the keys that the process believes this node to own. */
  readonly keysDigest: string;
}

/** One line of CLIENT LIST. */
export interface ListedLink {
  readonly id: string;
  readonly address: string;
  readonly name: string;
  readonly ageSeconds: number;
  readonly idleSeconds: number;
  readonly isBlocked: boolean;
}

export const NO_KEYS_DIGEST = 'none';
/** Ends the share in the probes' names of a proxy that is kept from serving, and so binds nobody. */
export const WAITING = '_waiting';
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

/** How the links of a running reshard start. While it sweeps, they end with how far it has got. */
export function reshardPrefix(db: number): string {
  return `keelway-reshard:${db}:`;
}

/** Part of a reshard's link names when it runs with `--without-replicas`, so that proxies do the same. */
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

/** The lines whose name starts with `keelway`. */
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
 * By place: a hash of which sample keys live there. Two files that differ in words but not in effect,
 * such as a `slots` list in another order, get the same.
 */
export function keysDigestsOf({ homeOf, shardIndexes, isCluster }: KeyMap): Map<number, string> {
  // A cluster's slots move, and every proxy follows them.
  if (isCluster) return new Map(shardIndexes.map((place) => [place, 'cluster']));
  const samples = new Map(shardIndexes.map((place) => [place, [] as number[]]));
  for (let n = 0; n < SAMPLE_KEYS; n++) {
    const text = (Math.imul(n, 0x9e3779b1) >>> 0).toString(36);
    const key = Buffer.from(n % 2 === 0 ? text : `{${text}}${n}`);
    samples.get(homeOf(key, 0, key.length))!.push(n);
  }
  const digest = (owned: number[]): string =>
    createHash('sha1').update(owned.join()).digest('hex').slice(0, 8);
  return new Map([...samples].map(([place, owned]) => [place, digest(owned)]));
}

/** The links of proxies that are at the same epoch as `own`, and give this node other keys. */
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
