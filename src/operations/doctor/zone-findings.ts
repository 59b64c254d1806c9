// Checks that some node is in the zone where reads are meant to stay. No I/O.

import { listedZoneOf } from '../../config/node-pattern.js';
import type { Settings } from '../../config/settings.js';
import type { FleetSnapshot } from '../status/fleet-snapshot.js';
import { infoOf } from '../status/shard-snapshot.js';
import { abridged, type Finding } from './finding.js';

export function* zoneFindings(
  { shards }: FleetSnapshot,
  { reads, zones }: Settings,
): Generator<Finding> {
  const nodes = shards.flatMap((shard) => shard.nodes);
  if (reads.zone === undefined || nodes.length === 0) return;
  const found = nodes
    .map(
      (node) => listedZoneOf(node.address, zones) ?? infoOf(node)?.get('availability_zone') ?? '',
    )
    .filter((zone) => zone !== '');
  if (found.includes(reads.zone)) return;
  const others =
    found.length === 0 ? 'no node has a zone' : `the nodes are in ${abridged([...new Set(found)])}`;
  yield {
    code: 'empty-zone',
    severity: 'warning',
    shards: [],
    message: `reads.zone is "${reads.zone}", but ${others}, so reads go to any replica`,
    fix: "check the spelling of reads.zone, and list the zone's nodes in zones by the addresses that they announce",
  };
}
