// Gathers the settings of a shard's nodes, and finds the replicas that Sentinel does not list.

import { formatAddress, isSameAddress, overlap, type Address } from '../../io/address.js';
import { fieldsOf, infoFieldsOf } from '../../resp/decode.js';
import { addressOf } from '../../topology/sentinel/view.js';
import { DEFAULT_PRIORITY } from '../../topology/topology.js';
import { NoAnswer, type ConnectionSet } from '../status/connection-set.js';
import { reportsIn } from '../status/sentinel-poll.js';
import { infoOf, type NodeSnapshot, type ShardSnapshot } from '../status/shard-snapshot.js';
import type { ClusterNodesReply } from './cluster-findings.js';

/** These are asked for by name, because a pattern could return a password. */
const PARAMETERS = [
  'save',
  'databases',
  'replica-priority',
  'replica-read-only',
  'replica-announced',
  'repl-diskless-sync',
  'repl-diskless-sync-delay',
  'repl-diskless-sync-max-replicas',
  'cluster-node-timeout',
] as const;
type Parameter = (typeof PARAMETERS)[number];

/** A parameter is missing if the node does not have it, or refuses CONFIG GET. */
export type NodeConfig = Readonly<Partial<Record<Parameter, string>>>;

export interface NodeFacts {
  readonly snapshot: NodeSnapshot;
  readonly name: string;
  readonly config: NodeConfig;
  /**
   * This is the node's `replica-priority`, or null if that is not known. A cluster ignores that
   * setting, so there this is 0 with `cluster-replica-no-failover` and the default otherwise.
   */
  readonly priority: number | null;
  /**
   * This is true for a replica that is connected to the master, but that Sentinel does not list.
   */
  readonly isHidden: boolean;
}

export interface ShardFacts {
  readonly shard: ShardSnapshot;
  readonly master: NodeFacts;
  /** This includes the hidden replicas that are connected to the master. */
  readonly replicas: readonly NodeFacts[];
  /**
   * Sentinel counts this many replicas that it does not list, whether they are connected or not.
   */
  readonly hiddenCount: number;
  /**
   * This is the longest `down-after-milliseconds` or `cluster-node-timeout`, or null if unknown.
   */
  readonly downAfterMs: number | null;
}

/** Names the setting that says how long a silent node takes to be flagged as down. */
export function timeoutNameOf({ source }: ShardSnapshot): string {
  return source === 'cluster' ? 'cluster-node-timeout' : 'down-after-milliseconds';
}

export function namesOf(nodes: readonly NodeFacts[]): string[] {
  return nodes.map(({ name }) => name);
}

async function configOf(connections: ConnectionSet, address: Address): Promise<NodeConfig> {
  const config: Partial<Record<Parameter, string>> = {};
  // Before Redis 7, CONFIG GET takes one parameter.
  const questions = PARAMETERS.map(async (name) => {
    const value = fieldsOf(await connections.node(address, 'CONFIG', 'GET', name)).get(name);
    if (typeof value === 'string') config[name] = value;
  });
  await Promise.all(questions);
  return config;
}

function hiddenCountOf({ sentinelAnswers }: ShardSnapshot): number {
  const counts = reportsIn(sentinelAnswers).map(
    ({ nodes, view }) => Number(nodes[0]?.fields.get('num-slaves') ?? 0) - view.replicas.length,
  );
  return Math.max(0, ...counts);
}

/** Finds the replicas that Sentinel hides by reading the master's INFO, as a proxy does. */
function readUnlistedReplicas(
  connections: ConnectionSet,
  { nodes }: ShardSnapshot,
): Promise<NodeSnapshot[]> {
  const listed = nodes.map(({ address }) => address);
  const pendingNodes = [...(infoOf(nodes[0]) ?? [])]
    .filter(([name]) => /^slave\d+$/.test(name))
    .map(([, text]) => /^ip=([^,]+),port=(\d+)/.exec(text))
    .flatMap((match) => addressOf(match?.[1], match?.[2]) ?? [])
    .filter((address) => !overlap([address], listed))
    .map(async (address): Promise<NodeSnapshot> => {
      const reply = await connections.node(address, 'INFO');
      const info =
        typeof reply === 'string' ? infoFieldsOf(reply) : new NoAnswer('unreachable', 'no INFO');
      return { address, role: 'replica', isThoughtDown: false, info, record: '' };
    });
  return Promise.all(pendingNodes);
}

function sentinelPriorityOf(
  node: NodeSnapshot,
  config: NodeConfig,
  { sentinelAnswers }: ShardSnapshot,
): number | null {
  const listed = reportsIn(sentinelAnswers)
    .flatMap(({ view }) => view.replicas)
    .find(({ address }) => isSameAddress(address, node.address));
  // A master's INFO does not show its priority.
  const value =
    infoOf(node)?.get('slave_priority') ?? config['replica-priority'] ?? listed?.priority;
  return value === undefined ? null : Number(value);
}

function clusterPriorityOf(
  node: NodeSnapshot,
  nodesReplies: readonly ClusterNodesReply[],
): number | null {
  const own = nodesReplies.find((it) => it.node === node);
  if (own === undefined) return null;
  return / myself,\S*nofailover/.test(own.text) ? 0 : DEFAULT_PRIORITY;
}

/** Resolves with null for a shard without a master, and for a cluster's master without slots. */
export async function gatherShardFacts(
  connections: ConnectionSet,
  shard: ShardSnapshot,
  nodesReplies: readonly ClusterNodesReply[],
): Promise<ShardFacts | null> {
  if (shard.nodes.length === 0 || shard.slots === 0) return null;
  const hiddenCount = hiddenCountOf(shard);
  const hidden = hiddenCount > 0 ? await readUnlistedReplicas(connections, shard) : [];
  const isCluster = shard.source === 'cluster';
  const nodes = await Promise.all(
    [...shard.nodes, ...hidden].map(async (snapshot): Promise<NodeFacts> => {
      const config = await configOf(connections, snapshot.address);
      const priority = isCluster
        ? clusterPriorityOf(snapshot, nodesReplies)
        : sentinelPriorityOf(snapshot, config, shard);
      const name = formatAddress(snapshot.address);
      return { snapshot, name, config, priority, isHidden: hidden.includes(snapshot) };
    }),
  );
  const timeouts = isCluster
    ? nodes.map(({ config }) => Number(config['cluster-node-timeout'] ?? 0))
    : reportsIn(shard.sentinelAnswers).map(({ view }) => view.downAfterMs ?? 0);
  const downAfterMs = Math.max(0, ...timeouts) || null;
  return { shard, master: nodes[0]!, replicas: nodes.slice(1), hiddenCount, downAfterMs };
}
