// Logs one line for each change of a shard's topology.

import { isDeepStrictEqual } from 'node:util';
import { formatAddress, isSameAddress } from '../io/address.js';
import type { Logger } from '../log.js';
import type { KnownTopology, ShardTopology } from './topology.js';

function logChange(
  log: Logger,
  before: ShardTopology | undefined,
  after: ShardTopology,
  isCluster = false,
): void {
  if (after.kind === 'unknown') return log.error(`${after.reason}; trying again`);
  const facts = {
    master: formatAddress(after.master),
    replicas: after.replicas.map(
      ({ address, isDown }) => formatAddress(address) + (isDown ? ' (down)' : ''),
    ),
    successor: after.successor && formatAddress(after.successor),
  };
  if (before === undefined || before.kind === 'unknown') {
    log.info(facts, 'master found');
  } else if (!isSameAddress(before.master, after.master)) {
    log.warn({ ...facts, formerMaster: formatAddress(before.master) }, 'master changed');
  } else if (after.kind === 'failing-over') {
    log.warn(facts, after.successor ? 'a replica is being promoted' : 'failover started');
  } else if (before.kind === 'failing-over') {
    log.warn(facts, 'failover called off');
  } else if (after.kind !== before.kind) {
    log.warn(
      facts,
      after.kind === 'down'
        ? isCluster
          ? 'the cluster reports the master down'
          : 'sentinels report the master down'
        : 'master is back',
    );
  } else if (!isDeepStrictEqual(before.replicas, after.replicas)) {
    log.info(facts, 'replicas changed');
  }
}

/**
 * Returns the listener for one shard. A new master is logged as a change even if the shard's master
 * was unknown for a while in between.
 */
export function changeLogger(log: Logger, isCluster = false): (topology: ShardTopology) => void {
  let last: ShardTopology | undefined;
  let lastKnown: KnownTopology | undefined;
  return (topology) => {
    const hasMoved =
      topology.kind !== 'unknown' && !isSameAddress(topology.master, lastKnown?.master ?? null);
    logChange(log, hasMoved ? lastKnown : last, topology, isCluster);
    last = topology;
    if (topology.kind !== 'unknown') lastKnown = topology;
  };
}
