// Checks what shows only across shards: the layout record, memory use, and connected proxies.
// No I/O.

import { withoutPort } from '../../io/address.js';
import { size } from '../../io/format-text.js';
import {
  disagreeing,
  isUnfollowing,
  keysDigestsOf,
  NO_KEYS_DIGEST,
  parseLinkName,
  type ListedLink,
} from '../../layout/link-name.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import { infoOf } from '../status/shard-snapshot.js';
import { layoutOf } from '../status/status.js';
import { abridged, type Finding } from './finding.js';

const UNEVEN_RATIO = 1.5;
/** A difference smaller than this can come from buffers and replication backlogs alone. */
const UNEVEN_BYTES = 16 * 1024 * 1024;

export function* layoutFindings(snapshot: FleetSnapshot): Generator<Finding> {
  const { current, movingFrom, isFileStale } = layoutOf(snapshot);
  const shards: string[] = [];
  for (const message of snapshot.recordFaults) {
    const fix = "list only this fleet's shards, and use a Keelway as new as the last reshard's";
    yield { code: 'foreign-record', severity: 'serious', shards, message, fix };
  }
  if (movingFrom !== null) {
    const message = `keys are moving from ${movingFrom} to ${current}`;
    const fix = 'if keelway reshard is not running, run it again to finish the move';
    yield { code: 'move-under-way', severity: 'warning', shards, message, fix };
  }
  if (isFileStale) {
    const message = `the config file is stale: proxies, and these checks, follow the fleet's record of ${current}`;
    const fix = 'use the file that the last reshard was given with --to';
    yield { code: 'stale-config', severity: 'warning', shards, message, fix };
  }
}

/**
 * Each master is compared with the median one, allowing for weights or slots. A shard with a pin is
 * meant to hold more than its share, so it is not reported.
 */
export function* memoryFindings({ shards, record, file }: FleetSnapshot): Generator<Finding> {
  const { pins } = record?.layout ?? file;
  const loads = shards
    .map(({ member, slots, nodes }) => ({
      name: member.name,
      share: slots ?? member.weight,
      bytes: Number(infoOf(nodes[0])?.get('used_memory')),
    }))
    .filter(({ share, bytes }) => share > 0 && bytes > 0);
  if (record?.move || loads.length < 2) return;
  const rates = loads.map(({ share, bytes }) => bytes / share).sort((a, b) => a - b);
  const usual = rates[Math.floor((rates.length - 1) / 2)]!;
  for (const { name, share, bytes } of loads) {
    if (pins.some(({ shard }) => shard === name)) continue;
    const expected = usual * share;
    if (bytes < UNEVEN_RATIO * expected || bytes - expected < UNEVEN_BYTES) continue;
    yield {
      code: 'uneven-memory',
      severity: 'warning',
      shards: [name],
      message: `memory is uneven: the master uses ${size(bytes)}, where the other shards suggest ${size(expected)}`,
      fix: 'look there for a big key or a crowded hash tag with redis-cli --memkeys; otherwise give the shard a smaller share of the keys',
    };
  }
}

/** CLIENT LIST gives a client on a Unix socket the socket's path as its address. */
function hostOf(clientAddress: string): string {
  const host = withoutPort(clientAddress);
  return host.includes('/') ? "the node's own machine" : host;
}

/** `links` holds the CLIENT LIST entries of each shard's master, in the order of the shards. */
export function* proxyFindings(
  { shards, migrationMap, record }: FleetSnapshot,
  links: readonly (readonly ListedLink[])[],
  db: number,
): Generator<Finding> {
  const digests = keysDigestsOf(migrationMap.to);
  const epoch = record?.epoch ?? 0;
  const isProbe = ({ name }: ListedLink): boolean => {
    const it = parseLinkName(name);
    return (
      it?.use === 'probe' && it.db === db && it.epoch === epoch && it.keysDigest !== NO_KEYS_DIGEST
    );
  };
  const hostsOf = (some: readonly ListedLink[]): string =>
    abridged([...new Set(some.map(({ address }) => hostOf(address)))]);
  const affected = (lists: readonly (readonly ListedLink[])[]): string[] =>
    shards
      .filter((_, shardIndex) => lists[shardIndex]!.length > 0)
      .map(({ member }) => member.name);

  const others = links.map((listed, shardIndex) =>
    disagreeing(listed, { db, epoch, keysDigest: digests.get(shardIndex) ?? NO_KEYS_DIGEST }),
  );
  if (others.flat().length > 0) {
    const isSplit = links.some((it) => new Set(it.filter(isProbe).map((l) => l.name)).size > 1);
    const lead = isSplit
      ? 'proxies disagree with each other about placement: those'
      : 'the proxies';
    yield {
      code: 'proxies-disagree',
      severity: 'serious',
      shards: affected(others),
      message: `${lead} on ${hostsOf(others.flat())} place keys otherwise than this config does`,
      fix: 'give every proxy the same placement, hash, hashTags, hashTagDelimiters, pins, and shards with the same weights and order; keelway check shows what a file gives',
    };
  }
  const unfollowing = links.map((listed) => listed.filter(isUnfollowing));
  if (unfollowing.flat().length > 0) {
    yield {
      code: 'proxy-cannot-follow',
      severity: record === null ? 'warning' : 'serious',
      shards: affected(unfollowing),
      message: `proxies on ${hostsOf(unfollowing.flat())} cannot follow a layout record`,
      fix: 'upgrade them, or let their backend user read the record',
    };
  }
}
