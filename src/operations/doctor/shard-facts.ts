// Gathers the settings of a shard's nodes, and finds the replicas that Sentinel does not list.

import { formatAddress, isSameAddress, overlap, type Address } from '../../io/address.js';
import { fieldsOf, infoFieldsOf } from '../../resp/decode.js';
import { addressOf } from '../../topology/sentinel/view.js';
import { DEFAULT_PRIORITY } from '../../topology/topology.js';
import { Silence, type Inquiry } from '../status/inquiry.js';
import { opinionsIn } from '../status/sentinel-poll.js';
import { infoOf, type NodeLook, type ShardLook } from '../status/shard-look.js';
import type { Testimony } from './cluster-findings.js';

/** These are asked for by name, because a pattern could return a password. */
const PARAMETERS = [
  'save',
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
  readonly look: NodeLook;
  readonly name: string;
  readonly config: NodeConfig;
  /**
   * Its `replica-priority`, or null if that is not known. A cluster ignores that setting, so there
   * this is 0 with `cluster-replica-no-failover` and the default otherwise.
   */
  readonly priority: number | null;
  /** The master feeds this replica, and Sentinel does not list it. */
  readonly isHidden: boolean;
}

export interface ShardFacts {
  readonly shard: ShardLook;
  readonly master: NodeFacts;
  /** This includes the hidden replicas that are connected to the master. */
  readonly replicas: readonly NodeFacts[];
  /** How many replicas Sentinel counts and does not list, whether they are connected or not. */
  readonly hiddenCount: number;
  /** The longest `down-after-milliseconds` or `cluster-node-timeout`, or null if none is known. */
  readonly downAfterMs: number | null;
}

/** The setting that says how long a silent node takes to be flagged as down. */
export function timeoutNameOf({ source }: ShardLook): string {
  return source === 'cluster' ? 'cluster-node-timeout' : 'down-after-milliseconds';
}

export function namesOf(nodes: readonly NodeFacts[]): string[] {
  return nodes.map(({ name }) => name);
}

async function configOf(inquiry: Inquiry, address: Address): Promise<NodeConfig> {
  const config: Partial<Record<Parameter, string>> = {};
  // Before Redis 7, CONFIG GET takes one parameter.
  const questions = PARAMETERS.map(async (name) => {
    const value = fieldsOf(await inquiry.node(address, 'CONFIG', 'GET', name)).get(name);
    if (typeof value === 'string') config[name] = value;
  });
  await Promise.all(questions);
  return config;
}

function hiddenCountOf({ votes }: ShardLook): number {
  const counts = opinionsIn(votes).map(
    ({ nodes, view }) => Number(nodes[0]?.fields.get('num-slaves') ?? 0) - view.replicas.length,
  );
  return Math.max(0, ...counts);
}

/** A proxy also finds hidden replicas in the master's own list. */
function lookAtUnlisted(inquiry: Inquiry, { nodes }: ShardLook): Promise<NodeLook[]> {
  const listed = nodes.map(({ address }) => address);
  const looks = [...(infoOf(nodes[0]) ?? [])]
    .filter(([name]) => /^slave\d+$/.test(name))
    .map(([, text]) => /^ip=([^,]+),port=(\d+)/.exec(text))
    .flatMap((match) => addressOf(match?.[1], match?.[2]) ?? [])
    .filter((address) => !overlap([address], listed))
    .map(async (address): Promise<NodeLook> => {
      const reply = await inquiry.node(address, 'INFO');
      const info =
        typeof reply === 'string' ? infoFieldsOf(reply) : new Silence('unreachable', 'no INFO');
      return { address, role: 'replica', isThoughtDown: false, info, record: '' };
    });
  return Promise.all(looks);
}

function sentinelPriorityOf(
  node: NodeLook,
  config: NodeConfig,
  { votes }: ShardLook,
): number | null {
  const listed = opinionsIn(votes)
    .flatMap(({ view }) => view.replicas)
    .find(({ address }) => isSameAddress(address, node.address));
  // A master's INFO does not show its priority.
  const value =
    infoOf(node)?.get('slave_priority') ?? config['replica-priority'] ?? listed?.priority;
  return value === undefined ? null : Number(value);
}

function clusterPriorityOf(node: NodeLook, testimonies: readonly Testimony[]): number | null {
  const own = testimonies.find((it) => it.node === node);
  if (own === undefined) return null;
  return / myself,\S*nofailover/.test(own.text) ? 0 : DEFAULT_PRIORITY;
}

/** Resolves with null for a shard without a master, and for a cluster's master without slots. */
export async function gatherShardFacts(
  inquiry: Inquiry,
  shard: ShardLook,
  testimonies: readonly Testimony[],
): Promise<ShardFacts | null> {
  if (shard.nodes.length === 0 || shard.slots === 0) return null;
  const hiddenCount = hiddenCountOf(shard);
  const hidden = hiddenCount > 0 ? await lookAtUnlisted(inquiry, shard) : [];
  const isCluster = shard.source === 'cluster';
  const nodes = await Promise.all(
    [...shard.nodes, ...hidden].map(async (look): Promise<NodeFacts> => {
      const config = await configOf(inquiry, look.address);
      const priority = isCluster
        ? clusterPriorityOf(look, testimonies)
        : sentinelPriorityOf(look, config, shard);
      const name = formatAddress(look.address);
      return { look, name, config, priority, isHidden: hidden.includes(look) };
    }),
  );
  const timeouts = isCluster
    ? nodes.map(({ config }) => Number(config['cluster-node-timeout'] ?? 0))
    : opinionsIn(shard.votes).map(({ view }) => view.downAfterMs ?? 0);
  const downAfterMs = Math.max(0, ...timeouts) || null;
  return { shard, master: nodes[0]!, replicas: nodes.slice(1), hiddenCount, downAfterMs };
}
