// Whether a shard has one master, a replica to take over, and settings that keep its data. No I/O.

import { formatAddress } from '../../io/address.js';
import { conditionOf } from '../status/health.js';
import { Silence } from '../status/inquiry.js';
import { opinionsIn } from '../status/sentinel-poll.js';
import { infoOf, type NodeLook, type ShardLook } from '../status/shard-look.js';
import type { Finding } from './finding.js';
import { isLoopback } from './hosts.js';

type Verdict = Omit<Finding, 'shards'>;

const ANNOUNCE_FIXES = {
  sentinel:
    'set replica-announce-ip and replica-announce-port on every node, and sentinel monitor on every sentinel, to addresses that proxies reach; or run the proxy in their network',
  cluster:
    'set cluster-announce-ip and cluster-announce-port on every node to an address that proxies reach, or run the proxy in their network',
};

function verdictOnNode(node: NodeLook, { source, nodes }: ShardLook): Verdict | null {
  const { health, detail } = conditionOf(node, nodes[0]);
  const isMaster = node === nodes[0];
  const subject = `${node.role} ${formatAddress(node.address)}`;
  // A refused INFO is a matter of rights, and a proxy never connects to a fixed node's replicas.
  if (health === 'ok' || health === 'unknown' || (source === 'fixed' && !isMaster)) return null;
  if (health === 'denied') {
    return {
      code: 'credentials',
      severity: 'serious',
      message: `${subject}: ${detail}`,
      fix: 'give every node the user and password in the backend section; ACL users are not replicated',
    };
  }
  if (node.info instanceof Silence && !node.isThoughtDown && source !== 'fixed') {
    const witness = source === 'cluster' ? 'the cluster' : 'Sentinel';
    return {
      code: 'announced-address',
      severity: 'serious',
      message: `${witness} announces ${subject} as healthy, but it cannot be reached from here (${detail}); unless it has only just failed, that address is behind Docker or NAT`,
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

function* roles({ nodes, source }: ShardLook): Generator<Verdict> {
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
  const isFit = (node: NodeLook): boolean => {
    const { health } = conditionOf(node, nodes[0]);
    // One that tells nothing here may still be promoted, if its source can see it.
    if (infoOf(node) === null) return !node.isThoughtDown;
    return (
      health === 'ok' && (source !== 'sentinel' || infoOf(node)!.get('slave_priority') !== '0')
    );
  };
  if (source === 'fixed') {
    yield {
      code: 'no-failover',
      severity: 'warning',
      message: 'a fixed node is never replaced: its keys are away for as long as it is',
      fix: 'give it a replica and three sentinels, and list it by name',
    };
  } else if (!nodes.slice(1).some(isFit)) {
    yield {
      code: 'no-replica',
      severity: 'serious',
      message: 'no healthy replica can take over from the master',
      fix:
        'add a replica on another host, repair one, or let one finish copying' +
        (source === 'cluster' ? '' : '; Sentinel never promotes one whose replica-priority is 0'),
    };
  }
}

/** `save` is the master's setting of that name, or null if it does not tell. */
function* durability({ nodes }: ShardLook, save: string | null): Generator<Verdict> {
  const info = infoOf(nodes[0]);
  if (info?.get('role') !== 'master') return;
  const hasReplicas = nodes.length > 1;
  // INFO has this field only while the setting is in force.
  if (hasReplicas && !info.has('min_slaves_good_slaves')) {
    yield {
      code: 'min-replicas',
      severity: 'warning',
      message:
        'min-replicas-to-write is off, so a master that is cut off goes on taking writes that will be lost',
      fix: 'set min-replicas-to-write 1 and min-replicas-max-lag 1 on every node, with two replicas a shard so that writes outlive a failover; or set writes.ack: replica',
    };
  }
  if (save === '' && info.get('aof_enabled') === '0') {
    yield {
      code: 'no-persistence',
      severity: 'warning',
      message: `the master has no persistence, so it would restart empty${hasReplicas ? ', and a quick restart would wipe its replicas' : ''}`,
      fix: `set appendonly yes on every node${hasReplicas ? ', or never let a master restart by itself' : ''}`,
    };
  }
}

/** Such an address may well answer here, as some other server. */
function* loopbacks({ nodes, votes }: ShardLook): Generator<Verdict> {
  const local = nodes.map(({ address }) => address).filter(isLoopback);
  if (local.length === 0 || opinionsIn(votes).every(({ address }) => isLoopback(address))) return;
  yield {
    code: 'announced-loopback',
    severity: 'warning',
    message: `Sentinel announces ${local.map(formatAddress).join(', ')}, which no other host can reach`,
    fix: ANNOUNCE_FIXES.sentinel,
  };
}

export function nodeFindings(shard: ShardLook, save: string | null): Finding[] {
  // A cluster's master without slots has nothing to lose.
  if (shard.nodes.length === 0 || shard.slots === 0) return [];
  return [
    ...shard.nodes.flatMap((node) => verdictOnNode(node, shard) ?? []),
    ...roles(shard),
    ...durability(shard, save),
    ...loopbacks(shard),
  ].map((verdict) => ({ ...verdict, shards: [shard.member.name] }));
}
