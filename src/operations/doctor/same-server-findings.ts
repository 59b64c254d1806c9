// Finds shards that are one server under several names. No I/O.

import { formatAddress } from '../../io/address.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import { infoOf, type ShardSnapshot } from '../status/shard-snapshot.js';
import { abridged, type Finding } from './finding.js';

/** Compares the run ids of two shards' masters, since one server may have many addresses. */
export function isSameServer(a: ShardSnapshot, b: ShardSnapshot): boolean {
  const [one, other] = [a, b].map(({ nodes }) => infoOf(nodes[0])?.get('run_id'));
  return a === b || (one !== undefined && one === other);
}

export function* sameServerFindings({ shards }: FleetSnapshot): Generator<Finding> {
  for (const shard of shards) {
    const twins = shards.filter((other) => isSameServer(shard, other));
    if (twins.length < 2 || twins[0] !== shard) continue;
    const names = twins.map(({ member }) => member.name);
    const addresses = new Set(twins.map(({ nodes }) => formatAddress(nodes[0]!.address)));
    yield {
      code: 'same-server',
      severity: 'serious',
      shards: names,
      message: `${abridged(names)} are one server, with one run id at ${abridged([...addresses])}, so its keys are counted and listed more than once, and the server that was meant may be left out`,
      fix: 'give each shard a server of its own: check the addresses under shards and addressMap, and sentinel monitor on the sentinels',
    };
  }
}
