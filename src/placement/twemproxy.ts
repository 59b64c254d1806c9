// The `ketama` and `modulo` placements share twemproxy's key hashes, and its names and order of servers.

import { isSocketPath } from '../io/address.js';
import { crc16, crc32, crc32a } from './hashes/crc.js';
import { fnv1, fnv1a, FNV_32, FNV_64 } from './hashes/fnv.js';
import { hsieh } from './hashes/hsieh.js';
import { lookup3, oneAtATime } from './hashes/jenkins.js';
import type { KeyHash } from './hashes/key-hash.js';
import { md5Word } from './hashes/md5.js';
import { murmur2 } from './hashes/murmur2.js';
import type { WeightedShard } from './rule.js';

const MEMCACHED_PORT = 11211;

/** The hashes by twemproxy's names for them. Its default comes first. */
export const TWEMPROXY_HASHES = {
  fnv1a_64: fnv1a(FNV_64),
  fnv1_64: fnv1(FNV_64),
  fnv1a_32: fnv1a(FNV_32),
  fnv1_32: fnv1(FNV_32),
  murmur: murmur2,
  md5: md5Word,
  crc16,
  crc32,
  crc32a,
  one_at_a_time: oneAtATime,
  hsieh,
  jenkins: lookup3,
} satisfies Record<string, KeyHash>;

export type TwemproxyHashName = keyof typeof TWEMPROXY_HASHES;

/** Returns a hash whose results are unsigned. Whatever the hash, an empty key gives 0. */
export function twemproxyHash(name: TwemproxyHashName): KeyHash {
  const hash = TWEMPROXY_HASHES[name];
  return (bytes, start, end) => (start === end ? 0 : hash(bytes, start, end) >>> 0);
}

/**
 * Returns the name that twemproxy gives a server that has none. It leaves out memcached's port, and
 * keeps the colon after a socket's path. `port` is as the pool's file spells it.
 */
export function unnamedServerName(host: string, port: number | string): string {
  if (isSocketPath(host)) return `${host}:`;
  return Number(port) === MEMCACHED_PORT ? host : `${host}:${port}`;
}

/**
 * Sorts the shards as twemproxy does, by the length of the name and then by its bytes. Each result
 * carries the shard's index in the original list.
 */
export function inTwemproxyOrder(
  shards: readonly WeightedShard[],
): (WeightedShard & { index: number })[] {
  return shards
    .map(({ name, weight }, index) => ({ name, weight, index, bytes: Buffer.from(name) }))
    .sort((a, b) => a.bytes.length - b.bytes.length || a.bytes.compare(b.bytes));
}
