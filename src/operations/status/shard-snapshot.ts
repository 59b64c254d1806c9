// Finds one shard's nodes, by whichever source it has, and asks each how it is.

import { formatAddress, isSameAddress, overlap, type Address } from '../../io/address.js';
import type { Member } from '../../layout/record.js';
import { ErrorReply, infoFieldsOf } from '../../resp/decode.js';
import type { Role } from '../../shard/link/node-state.js';
import { recordIn, recordQuestion } from '../../shard/link/epoch-guard.js';
import type { ClusterShard } from '../../topology/cluster/map.js';
import type { ClusterNode } from '../../topology/cluster/nodes.js';
import { addressOf, isDown, isLost } from '../../topology/sentinel/view.js';
import type { Vote as Count } from '../../topology/sentinel/vote.js';
import { slotCountOf } from './cluster-view.js';
import { Silence, type ConnectionSet } from './connection-set.js';
import { separateAnswers } from './own-sentinels.js';
import {
  countOpinions,
  opinionsIn,
  pollSentinels,
  type SentinelReply,
  type Vote,
} from './sentinel-poll.js';

export type Info = ReadonlyMap<string, string>;

/** What a shard's source says of a node. */
interface Listing {
  readonly address: Address;
  readonly role: Role;
  readonly isThoughtDown: boolean;
}

export interface NodeSnapshot extends Listing {
  /** The fields of INFO, or why there are none. */
  readonly info: Info | Silence | ErrorReply;
  /** The text of its layout record; empty if it has none or does not tell. */
  readonly record: string;
}

export interface ShardSnapshot {
  readonly member: Member;
  readonly source: 'sentinel' | 'fixed' | 'cluster';
  /** The master comes first. The list is empty if no sentinel names one, or if two fleets are tied. */
  readonly nodes: readonly NodeSnapshot[];
  /** What this fleet's own sentinels answered. */
  readonly votes: readonly Vote[];
  /** The sentinels that monitor another fleet under this shard's name. In a tie, that may be any. */
  readonly foreignSentinels: readonly SentinelReply[];
  /** The vote as a new proxy would count it, with the foreign sentinels included. */
  readonly vote: Count;
  /** Null outside a cluster. */
  readonly slots: number | null;
}

const NO_SENTINELS = { votes: [], foreignSentinels: [], vote: { sides: [], leaders: [] } };

export function infoOf(node: NodeSnapshot | undefined): Info | null {
  const info = node?.info;
  return info === undefined || info instanceof Silence || info instanceof ErrorReply ? null : info;
}

async function lookAtNode(
  connections: ConnectionSet,
  listing: Listing,
  isCluster = false,
): Promise<NodeSnapshot> {
  const { address } = listing;
  const { db } = connections.settings.backend;
  const [info, selected, record] = await Promise.all([
    connections.node(address, 'INFO'),
    db === 0 ? null : connections.node(address, 'SELECT', db),
    connections.node(address, ...recordQuestion(isCluster)),
  ]);
  const isFailure = info instanceof Silence || info instanceof ErrorReply;
  const isRead = !(record instanceof Silence || selected instanceof ErrorReply);
  return {
    ...listing,
    info: isFailure ? info : infoFieldsOf(typeof info === 'string' ? info : ''),
    record: isRead ? (recordIn(record) ?? '') : '',
  };
}

export function lookAtClusterNode(
  connections: ConnectionSet,
  node: ClusterNode,
): Promise<NodeSnapshot> {
  const role = node.masterId === null ? 'master' : 'replica';
  return lookAtNode(connections, { address: node.address, role, isThoughtDown: node.isDown }, true);
}

export async function lookAtClusterShard(
  connections: ConnectionSet,
  member: Member,
  shard: ClusterShard,
): Promise<ShardSnapshot> {
  const nodes = await Promise.all(shard.nodes.map((node) => lookAtClusterNode(connections, node)));
  return { member, source: 'cluster', nodes, ...NO_SENTINELS, slots: slotCountOf(shard.nodes[0]!) };
}

/** Its replicas are those that it feeds. A proxy does not use them. */
export async function lookAtFixedShard(
  connections: ConnectionSet,
  member: Member,
  address: Address,
): Promise<ShardSnapshot> {
  const master = await lookAtNode(connections, { address, role: 'master', isThoughtDown: false });
  const replicas = [...(infoOf(master) ?? [])]
    .filter(([name]) => /^slave\d+$/.test(name))
    .map(([, text]) => /^ip=([^,]+),port=(\d+)/.exec(text))
    .flatMap((match) => addressOf(match?.[1], match?.[2]) ?? [])
    .map((it) => lookAtNode(connections, { address: it, role: 'replica', isThoughtDown: false }));
  const nodes = [master, ...(await Promise.all(replicas))];
  return { member, source: 'fixed', nodes, ...NO_SENTINELS, slots: null };
}

/** Lists the master that a proxy would follow, and then every other node in these reports. */
function addressesIn(sentinelReplies: readonly SentinelReply[], { leaders }: Count): Address[] {
  const views = sentinelReplies.map(({ view }) => view);
  const master = leaders[0]?.master;
  if (master === undefined || views.length === 0) return [];
  const others = views
    .flatMap((view) => [view.master, ...view.replicas.map(({ address }) => address)])
    .filter((address) => !isSameAddress(address, master));
  const byName = new Map(others.map((address) => [formatAddress(address), address]));
  return [master, ...[...byName.keys()].sort().map((name) => byName.get(name)!)];
}

/** Sentinels take up to a second to connect to a new master, so only `s_down` counts against a node that answers. */
function isThoughtDown(node: NodeSnapshot, sentinelReplies: readonly SentinelReply[]): boolean {
  const isAgainst = node.info instanceof Silence ? isLost : isDown;
  const against = sentinelReplies.filter(({ nodes }) =>
    nodes.some((it) => isSameAddress(it.address, node.address) && isAgainst(it)),
  );
  return 2 * against.length >= sentinelReplies.length;
}

export async function lookAtSentinelShard(
  connections: ConnectionSet,
  member: Member,
): Promise<ShardSnapshot> {
  const votes = await pollSentinels(connections, member.sentinels, member.name);
  const vote = countOpinions(votes, member.sentinels);
  const { own, aboutShard, foreign } = separateAnswers(votes, vote, member.sentinels);
  const looks = addressesIn(aboutShard, vote).map(async (address, n) => {
    const role = n === 0 ? 'master' : 'replica';
    const node = await lookAtNode(connections, { address, role, isThoughtDown: false });
    return { ...node, isThoughtDown: isThoughtDown(node, aboutShard) };
  });
  const nodes = await Promise.all(looks);
  return {
    member,
    source: 'sentinel',
    nodes,
    votes: own,
    foreignSentinels: foreign,
    vote,
    slots: null,
  };
}

/** Lists the sentinels that are foreign for some shard, and this fleet's own for none. */
export function foreignSentinelsIn(shards: readonly ShardSnapshot[]): Address[] {
  const own = shards.flatMap(({ votes }) => opinionsIn(votes)).map(({ address }) => address);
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
    return { ...shard, votes: shard.votes.filter(({ address }) => !overlap([address], foreign)) };
  });
}
