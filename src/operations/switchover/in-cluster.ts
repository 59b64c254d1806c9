// Runs a switchover in a Redis Cluster. CLUSTER FAILOVER itself pauses the master's writes until
// the replica has them all, so this only checks the shard, sends that command, and waits.

import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { Replication } from '../../shard/link/node-state.js';
import {
  mapOf,
  UNDISCOVERED,
  type ClusterMap,
  type ClusterShard,
} from '../../topology/cluster/map.js';
import { nodesIn, type ClusterNode } from '../../topology/cluster/nodes.js';
import { askSeeds } from '../../topology/cluster/seed-vote.js';
import type { FleetConnections } from '../fleet-connections.js';
import { OperatorClient } from '../operator-client.js';
import { stepsInCluster } from './dry-run.js';
import type { SwitchoverOptions } from './options.js';
import { chooseTarget, type Candidate } from './plan.js';
import { pollUntil } from './poll-until.js';

/** Redis gives a manual failover up after five seconds. */
const PROMOTION_MS = 6000;
const CATCH_UP_BEFORE_PAUSE_MS = 3000;
const GOSSIP_MS = 5000;
const TOO_SOON = 'a node must wait four times cluster-node-timeout between two elections';
const SHORTEST_ID = 4;

async function readClusterMap({ cluster, backend }: Settings): Promise<ClusterMap> {
  const { winner, trouble } = await askSeeds(cluster, backend, { Connection: OperatorClient });
  if (winner === null) throw new Error(`unreachable: ${trouble!}`);
  return mapOf(winner.nodes, UNDISCOVERED, new Map());
}

/** A cluster's shards have no names of their own, so a shard is named by any of its nodes. */
function shardNamed({ shards }: ClusterMap, name: string): ClusterShard {
  const isNamed = ({ id, address }: ClusterNode): boolean =>
    formatAddress(address) === name || (name.length >= SHORTEST_ID && id.startsWith(name));
  const [shard, ...others] = shards.filter(({ nodes }) => nodes.some(isNamed));
  if (shard !== undefined && others.length === 0) return shard;
  const names = shards.map((it) => `${it.name} (${formatAddress(it.nodes[0]!.address)})`);
  throw new Error(
    `there is no single shard "${name}"; give a node's id or address. The shards are: ${names.join(', ')}`,
  );
}

async function candidateOf(
  connections: FleetConnections,
  { address, isDown }: ClusterNode,
  master: Replication,
): Promise<Candidate> {
  const own = isDown ? null : await connections.replicationOf(address).catch(() => null);
  if (own === null) return { address, priority: 1, offset: 0, flaw: 'it does not answer' };
  const isSynced = own.role === 'replica' && own.id === master.id && own.isLinkUp;
  const flaw = isSynced ? null : 'it is not in sync with the master';
  return { address, priority: 1, offset: own.offset, flaw };
}

async function isSeenAsMaster(
  connections: FleetConnections,
  by: ClusterNode,
  id: string,
): Promise<boolean> {
  const text = await connections.node(by.address, 'CLUSTER', 'NODES').catch(() => null);
  if (typeof text !== 'string') return true;
  return nodesIn(text, by.address, 'ip').some((it) => it.id === id && it.masterId === null);
}

export async function switchoverInCluster(
  connections: FleetConnections,
  settings: Settings,
  options: SwitchoverOptions,
): Promise<Address> {
  const map = await readClusterMap(settings);
  const [master, ...replicas] = shardNamed(map, options.shard).nodes as [
    ClusterNode,
    ...ClusterNode[],
  ];
  const masterName = formatAddress(master.address);
  if (isSameAddress(master.address, options.to)) {
    options.onStep(`${masterName} is the master already`);
    return master.address;
  }
  await connections.node(master.address, 'PING').catch((cause: Error) => {
    throw new Error(`the master does not answer: ${cause.message}`, { cause });
  });
  const lock = await (options.isDryRun
    ? connections.checkUnlocked(master.address)
    : connections.lock(master.address));
  const state = await connections.replicationOf(master.address);
  if (state.role !== 'master') throw new Error(`${masterName} says that it is a replica`);
  const own = String(await connections.node(master.address, 'CLUSTER', 'NODES'));
  // Replicas are not told that a slot is moving, so the new master would report moved keys as
  // missing.
  if (/\[\d+-[<>]-/.test(own))
    throw new Error(`${masterName} is moving a slot; try again once that is over`);
  if (master.slots.length === 0)
    throw new Error(`${masterName} has no slots, so the cluster holds no election for it`);

  if (replicas.length === 0) {
    throw new Error(
      `no healthy replica to promote: the cluster knows none of ${masterName}; after a failover that takes it some seconds`,
    );
  }
  const candidates = await Promise.all(replicas.map((it) => candidateOf(connections, it, state)));
  const { address } = chooseTarget(candidates, options.to, 'the cluster');
  const name = formatAddress(address);
  // The replica catches up before writes are paused, so that its lag does not delay clients.
  const hasCaughtUp = await pollUntil(CATCH_UP_BEFORE_PAUSE_MS, async () => {
    options.signal?.throwIfAborted();
    return (await connections.replicationOf(address)).offset >= state.offset;
  });
  if (!hasCaughtUp)
    throw new Error(`the replica did not catch up within ${CATCH_UP_BEFORE_PAUSE_MS} ms: ${name}`);
  options.onStep(`checked: no slot is moving, ${name} in sync`);
  if (lock === null) {
    for (const step of stepsInCluster(master.address, address)) options.onStep(step);
    return master.address;
  }

  await lock.check();
  const askedAt = performance.now();
  await connections.node(address, 'CLUSTER', 'FAILOVER');
  options.onStep(`asked ${name} to take over`);
  const hasRole = (node: Address, role: string) => async (): Promise<boolean> =>
    (await connections.replicationOf(node).catch(() => null))?.role === role;
  if (!(await pollUntil(PROMOTION_MS, hasRole(address, 'master')))) {
    throw new Error(
      `the cluster did not elect ${name}; ${TOO_SOON}, and its log may give another reason. ${masterName} is still master, and has lost no write`,
    );
  }
  const tookMs = Math.round(performance.now() - askedAt);
  // A replica that starts an election too soon after its last one counts its old votes, calls
  // itself master, and then steps back. So both nodes' roles are checked.
  const isPromoted =
    (await pollUntil(GOSSIP_MS, hasRole(master.address, 'replica'))) &&
    (await hasRole(address, 'master')());
  if (!isPromoted) {
    throw new Error(
      `${masterName} did not step down, so the cluster has not accepted ${name}; ${TOO_SOON}`,
    );
  }
  options.onStep(`${name} is master, after ${tookMs} ms`);
  options.onStep(`${masterName} is its replica`);
  const { id } = replicas.find((it) => isSameAddress(it.address, address))!;
  const liveNodes = map.shards.flatMap(({ nodes }) => nodes).filter(({ isDown }) => !isDown);
  const isAgreed = await pollUntil(
    GOSSIP_MS,
    async () =>
      !(await Promise.all(liveNodes.map((it) => isSeenAsMaster(connections, it, id)))).includes(
        false,
      ),
  );
  options.onStep(isAgreed ? 'the nodes agree' : 'some nodes have yet to hear of it');
  return address;
}
