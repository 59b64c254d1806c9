// Finds one shard's nodes through Sentinel, the cluster or a fixed address, and reads INFO from
// each.

import { formatAddress, isSameAddress, overlap, type Address } from '../../io/address.js';
import type { Member } from '../../layout/record.js';
import { ErrorReply, infoFieldsOf } from '../../resp/decode.js';
import type { Role } from '../../shard/link/node-state.js';
import { recordIn, readRecordCommand } from '../../shard/link/epoch-guard.js';
import type { ClusterShard } from '../../topology/cluster/map.js';
import type { ClusterNode } from '../../topology/cluster/nodes.js';
import { addressOf, isDown, isLost } from '../../topology/sentinel/view.js';
import type { Vote } from '../../topology/sentinel/vote.js';
import { slotCountOf } from './cluster-view.js';
import { NoAnswer, type ConnectionSet } from './connection-set.js';
import { separateAnswers } from './own-sentinels.js';
import {
  countReports,
  reportsIn,
  pollSentinels,
  type SentinelReport,
  type SentinelAnswer,
} from './sentinel-poll.js';

export type Info = ReadonlyMap<string, string>;

/** Describes a node as Sentinel, the cluster or the config file lists it. */
interface ListedNode {
  readonly address: Address;
  readonly role: Role;
  readonly isThoughtDown: boolean;
}

export interface NodeSnapshot extends ListedNode {
  /** Holds the fields of INFO, or the reason why they could not be read. */
  readonly info: Info | NoAnswer | ErrorReply;
  /**
   * Holds the text of the node's layout record. It is empty if there is none, or it cannot be read.
   */
  readonly record: string;
}

export interface ShardSnapshot {
  readonly member: Member;
  readonly source: 'sentinel' | 'fixed' | 'cluster';
  /** The master comes first. The list is empty if no sentinel names one, or if two fleets are tied. */
  readonly nodes: readonly NodeSnapshot[];
  /** These are the answers of this fleet's own sentinels. */
  readonly sentinelAnswers: readonly SentinelAnswer[];
  /** These monitor another fleet under this shard's name. If two fleets are tied, both are here. */
  readonly foreignSentinels: readonly SentinelReport[];
  /** This is the vote as a new proxy would count it, with the foreign sentinels included. */
  readonly vote: Vote;
  /** This is the number of slots that the shard serves, or null outside a cluster. */
  readonly slots: number | null;
}

const NO_SENTINELS = {
  sentinelAnswers: [],
  foreignSentinels: [],
  vote: { sides: [], leaders: [] },
};

export function infoOf(node: NodeSnapshot | undefined): Info | null {
  const info = node?.info;
  return info === undefined || info instanceof NoAnswer || info instanceof ErrorReply ? null : info;
}

async function readNode(
  connections: ConnectionSet,
  listing: ListedNode,
  isCluster = false,
): Promise<NodeSnapshot> {
  const { address } = listing;
  const { db } = connections.settings.backend;
  const [info, selected, record] = await Promise.all([
    connections.node(address, 'INFO'),
    db === 0 ? null : connections.node(address, 'SELECT', db),
    connections.node(address, ...readRecordCommand(isCluster)),
  ]);
  const isFailure = info instanceof NoAnswer || info instanceof ErrorReply;
  const isRead = !(record instanceof NoAnswer || selected instanceof ErrorReply);
  return {
    ...listing,
    info: isFailure ? info : infoFieldsOf(typeof info === 'string' ? info : ''),
    record: isRead ? (recordIn(record) ?? '') : '',
  };
}

export function readClusterNode(
  connections: ConnectionSet,
  node: ClusterNode,
): Promise<NodeSnapshot> {
  const role = node.masterId === null ? 'master' : 'replica';
  return readNode(connections, { address: node.address, role, isThoughtDown: node.isDown }, true);
}

export async function readClusterShard(
  connections: ConnectionSet,
  member: Member,
  shard: ClusterShard,
): Promise<ShardSnapshot> {
  const nodes = await Promise.all(shard.nodes.map((node) => readClusterNode(connections, node)));
  return { member, source: 'cluster', nodes, ...NO_SENTINELS, slots: slotCountOf(shard.nodes[0]!) };
}

/**
 * Finds the replicas in the master's INFO. They are only shown, since a proxy does not use them.
 */
export async function readFixedShard(
  connections: ConnectionSet,
  member: Member,
  address: Address,
): Promise<ShardSnapshot> {
  const master = await readNode(connections, { address, role: 'master', isThoughtDown: false });
  const replicas = [...(infoOf(master) ?? [])]
    .filter(([name]) => /^slave\d+$/.test(name))
    .map(([, text]) => /^ip=([^,]+),port=(\d+)/.exec(text))
    .flatMap((match) => addressOf(match?.[1], match?.[2]) ?? [])
    .map((it) => readNode(connections, { address: it, role: 'replica', isThoughtDown: false }));
  const nodes = [master, ...(await Promise.all(replicas))];
  return { member, source: 'fixed', nodes, ...NO_SENTINELS, slots: null };
}

/** Lists the master that a proxy would follow, and then every other node in these reports. */
function addressesIn(reports: readonly SentinelReport[], { leaders }: Vote): Address[] {
  const views = reports.map(({ view }) => view);
  const master = leaders[0]?.master;
  if (master === undefined || views.length === 0) return [];
  const others = views
    .flatMap((view) => [view.master, ...view.replicas.map(({ address }) => address)])
    .filter((address) => !isSameAddress(address, master));
  const byName = new Map(others.map((address) => [formatAddress(address), address]));
  return [master, ...[...byName.keys()].sort().map((name) => byName.get(name)!)];
}

/** Sentinels take up to a second to connect to a new master, so only `s_down` counts against a node that answers. */
function isThoughtDown(node: NodeSnapshot, reports: readonly SentinelReport[]): boolean {
  const isAgainst = node.info instanceof NoAnswer ? isLost : isDown;
  const against = reports.filter(({ nodes }) =>
    nodes.some((it) => isSameAddress(it.address, node.address) && isAgainst(it)),
  );
  return 2 * against.length >= reports.length;
}

export async function readSentinelShard(
  connections: ConnectionSet,
  member: Member,
): Promise<ShardSnapshot> {
  const sentinelAnswers = await pollSentinels(connections, member.sentinels, member.name);
  const vote = countReports(sentinelAnswers, member.sentinels);
  const { own, aboutShard, foreign } = separateAnswers(sentinelAnswers, vote, member.sentinels);
  const pendingNodes = addressesIn(aboutShard, vote).map(async (address, n) => {
    const role = n === 0 ? 'master' : 'replica';
    const node = await readNode(connections, { address, role, isThoughtDown: false });
    return { ...node, isThoughtDown: isThoughtDown(node, aboutShard) };
  });
  const nodes = await Promise.all(pendingNodes);
  return {
    member,
    source: 'sentinel',
    nodes,
    sentinelAnswers: own,
    foreignSentinels: foreign,
    vote,
    slots: null,
  };
}

/** Lists the sentinels that are foreign for some shard, and this fleet's own for none. */
export function foreignSentinelsIn(shards: readonly ShardSnapshot[]): Address[] {
  const own = shards
    .flatMap(({ sentinelAnswers }) => reportsIn(sentinelAnswers))
    .map(({ address }) => address);
  return shards
    .flatMap(({ foreignSentinels }) => foreignSentinels.map(({ address }) => address))
    .filter((address) => !overlap([address], own));
}

/**
 * A foreign sentinel may not monitor all of our shards' names, and for those shards it looks like one
 * of our own that has not been set up. This leaves it out of them, so nobody is told to set it up.
 */
export function withoutForeignAnswers(shards: readonly ShardSnapshot[]): ShardSnapshot[] {
  const foreign = foreignSentinelsIn(shards);
  return shards.map((shard) => {
    // For a shard without nodes, every answer is needed to explain why.
    if (shard.nodes.length === 0) return shard;
    return {
      ...shard,
      sentinelAnswers: shard.sentinelAnswers.filter(({ address }) => !overlap([address], foreign)),
    };
  });
}
