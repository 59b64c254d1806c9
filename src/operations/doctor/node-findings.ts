// Checks that a shard has one master, a replica to take over, and settings that keep its data.
// No I/O.

import type { Settings } from '../../config/settings.js';
import { formatAddress } from '../../io/address.js';
import { conditionOf } from '../status/health.js';
import { NoAnswer } from '../status/connection-set.js';
import { reportsIn } from '../status/sentinel-poll.js';
import { infoOf, type NodeSnapshot, type ShardSnapshot } from '../status/shard-snapshot.js';
import { abridged, type ShardFinding } from './finding.js';
import { isLoopback } from './shared-host.js';
import { namesOf, type NodeFacts, type ShardFacts } from './shard-facts.js';

const ANNOUNCE_FIXES = {
  sentinel:
    'set replica-announce-ip and replica-announce-port on every node, and sentinel monitor on every sentinel, to addresses that proxies reach; or list reachable addresses in addressMap; or run the proxy in their network',
  cluster:
    'set cluster-announce-ip and cluster-announce-port on every node to an address that proxies reach; or list reachable addresses in addressMap; or run the proxy in their network',
};

function healthFinding(node: NodeSnapshot, { source, nodes }: ShardSnapshot): ShardFinding | null {
  const { health, detail } = conditionOf(node, nodes[0]);
  const isMaster = node === nodes[0];
  const subject = `${node.role} ${formatAddress(node.address)}`;
  // The rights check reports a refused INFO, and a proxy never connects to a fixed node's replicas.
  if (health === 'ok' || health === 'unknown' || (source === 'fixed' && !isMaster)) return null;
  if (health === 'denied') {
    return {
      code: 'credentials',
      severity: 'serious',
      message: `${subject}: ${detail}`,
      fix: 'give every node the user and password in the backend section; ACL users are not replicated',
    };
  }
  if (node.info instanceof NoAnswer && !node.isThoughtDown && source !== 'fixed') {
    const announcer = source === 'cluster' ? 'the cluster' : 'Sentinel';
    return {
      code: 'announced-address',
      severity: 'serious',
      message: `${announcer} announces ${subject} as healthy, but it cannot be reached from here (${detail}); unless it has only just failed, that address is behind Docker or NAT`,
      fix: ANNOUNCE_FIXES[source],
    };
  }
  return {
    code: isMaster ? 'master-down' : 'replica-down',
    severity: isMaster ? 'serious' : 'warning',
    message: `${subject} is not serving: ${detail}`,
    fix: isMaster
      ? 'bring it back, or have a replica take over and check that the config leads to that one'
      : 'read its log, and check which master it follows and its masterauth; if it is gone for good, use SENTINEL RESET or CLUSTER FORGET',
  };
}

function* roleFindings({
  shard: { nodes, source },
  replicas,
}: ShardFacts): Generator<ShardFinding> {
  const masters = nodes.filter((node) => infoOf(node)?.get('role') === 'master');
  if (masters.length > 1) {
    const names = masters.map(({ address }) => formatAddress(address));
    yield {
      code: 'two-masters',
      severity: 'serious',
      message: `${names.join(' and ')} each say that they are the master; proxies follow ${formatAddress(nodes[0]!.address)}, and writes to another will be lost`,
      fix: `unless a failover has just ended, save what the other holds, and ${source === 'cluster' ? 'run CLUSTER REPLICATE' : 'run REPLICAOF'} on it`,
    };
  }
  const isFit = ({ snapshot, priority }: NodeFacts): boolean => {
    if (priority === 0) return false;
    // A replica that gives doctor no INFO may still be promoted, if Sentinel or the cluster reaches
    // it.
    if (infoOf(snapshot) === null) return !snapshot.isThoughtDown;
    return conditionOf(snapshot, nodes[0]).health === 'ok';
  };
  if (source === 'fixed') {
    yield {
      code: 'no-failover',
      severity: 'warning',
      message: 'a fixed node is never replaced: its keys are away for as long as it is',
      fix: 'give it a replica and three sentinels, and list it by name',
    };
  } else if (!replicas.some(isFit)) {
    yield {
      code: 'no-replica',
      severity: 'serious',
      message: 'no healthy replica can take over from the master',
      fix:
        'add a replica on another host, repair one, or let one finish copying' +
        (source === 'cluster'
          ? '; a cluster never promotes one with cluster-replica-no-failover yes'
          : '; Sentinel never promotes one whose replica-priority is 0'),
    };
  }
}

function* minReplicasFindings(
  { master, replicas }: ShardFacts,
  { writes }: Settings,
): Generator<ShardFinding> {
  const info = infoOf(master.snapshot);
  // With `writes.ack`, a master that is cut off from its replicas acknowledges nothing.
  if (info?.get('role') !== 'master' || writes.ack !== 'master') return;
  // INFO has this field only while min-replicas-to-write is in force.
  if (replicas.length > 0 && !info.has('min_slaves_good_slaves')) {
    yield {
      code: 'min-replicas',
      severity: 'warning',
      message:
        'min-replicas-to-write is off, so a master that is cut off goes on taking writes that will be lost',
      fix: 'set min-replicas-to-write 1 and min-replicas-max-lag 1 on every node, with two replicas a shard so that writes outlive a failover; or set writes.ack: replica',
    };
  }
}

/**
 * The master is checked too, because its setting applies once it is demoted. Clusters are skipped,
 * because their replicas redirect writes whatever the setting is.
 */
function* writableReplicaFindings({
  shard,
  master,
  replicas,
}: ShardFacts): Generator<ShardFinding> {
  const writable = [master, ...replicas].filter(
    ({ snapshot, config }) =>
      config['replica-read-only'] === 'no' || infoOf(snapshot)?.get('slave_read_only') === '0',
  );
  if (shard.source !== 'sentinel' || writable.length === 0) return;
  yield {
    code: 'writable-replica',
    severity: 'warning',
    message: `replica-read-only is off on ${abridged(namesOf(writable))}, so after a failover such a node goes on accepting writes as a demoted master, and those writes are lost`,
    fix: 'set replica-read-only yes on every node, the master too; keelway switchover refuses to demote such a node unless it is given --allow-writable-replicas',
  };
}

/**
 * An announced loopback address is reported even if it answers, since that may be another server.
 */
function* loopbackFindings({ nodes, sentinelAnswers }: ShardSnapshot): Generator<ShardFinding> {
  const local = nodes.map(({ address }) => address).filter(isLoopback);
  if (local.length === 0 || reportsIn(sentinelAnswers).every(({ address }) => isLoopback(address)))
    return;
  yield {
    code: 'announced-loopback',
    severity: 'warning',
    message: `Sentinel announces ${local.map(formatAddress).join(', ')}, which no other host can reach`,
    fix: ANNOUNCE_FIXES.sentinel,
  };
}

export function nodeFindings(facts: ShardFacts, settings: Settings): ShardFinding[] {
  const { shard } = facts;
  return [
    ...shard.nodes.flatMap((node) => healthFinding(node, shard) ?? []),
    ...roleFindings(facts),
    ...minReplicasFindings(facts, settings),
    ...writableReplicaFindings(facts),
    ...loopbackFindings(shard),
  ];
}
