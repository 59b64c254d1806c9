// Groups a cluster's nodes into shards that keep their names through failovers. No I/O.

import { SLOT_COUNT } from '../../placement/slots.js';
import { DEFAULT_PRIORITY, type ShardTopology } from '../topology.js';
import type { ClusterNode } from './nodes.js';

export interface ClusterShard {
  /** The name is the start of the lowest id among the shard's nodes when it was first seen. */
  readonly name: string;
  /** The master comes first. */
  readonly nodes: readonly ClusterNode[];
}

export interface ClusterMap {
  readonly shards: readonly ClusterShard[];
  /**
   * Holds an index into `shards` for each slot. A slot that nobody serves points to an arbitrary
   * shard, whose master will answer with the error.
   */
  readonly table: Uint16Array;
}

/**
 * Maps each slot that a MOVED has just reassigned to its new master's id. Views may not show that
 * yet.
 */
export type RedirectedSlots = ReadonlyMap<number, string>;

const NAME_LENGTH = 8;

/** Until a node has answered, this map makes all commands wait on one shard that has no nodes. */
export const UNDISCOVERED: ClusterMap = {
  shards: [{ name: 'cluster', nodes: [] }],
  table: new Uint16Array(SLOT_COUNT),
};

export function topologyOf({ nodes: [master, ...replicas] }: ClusterShard): ShardTopology | null {
  if (master === undefined) return null;
  return {
    kind: master.isDown ? 'down' : 'up',
    master: master.address,
    replicas: replicas.map(({ address, isDown, mayFailOver }) => ({
      address,
      isDown,
      priority: mayFailOver ? DEFAULT_PRIORITY : 0,
    })),
  };
}

function* claimsIn(nodes: readonly ClusterNode[]): Generator<[number, number, ClusterNode]> {
  for (const node of nodes) for (const [first, last] of node.slots) yield [first, last, node];
}

/** Returns true for the view of a node that has missed a change, or that has left the cluster. */
export function isBehind(
  nodes: readonly ClusterNode[],
  map: ClusterMap,
  redirected: RedirectedSlots,
): boolean {
  const known = new Set(nodes.map(({ id }) => id));
  const masters = map.shards.flatMap((shard) => shard.nodes[0] ?? []);
  if (masters.length === 0) return false;
  if (!masters.some(({ id, slots }) => known.has(id) && slots.length > 0)) return true;
  for (const [first, last, claimant] of claimsIn(nodes)) {
    for (let slot = first; slot <= last; slot++) {
      const owner = masters[map.table[slot]!]!;
      if (claimant.epoch < owner.epoch && claimant.id !== owner.id && !redirected.has(slot))
        return true;
    }
  }
  return false;
}

/**
 * Returns the id of a shard's master now: the same node as before, or the one promoted in its
 * place.
 */
function currentMasterIdOf(
  shardIndex: number,
  before: ClusterMap,
  masters: readonly ClusterNode[],
): string | null {
  const [old] = before.shards[shardIndex]!.nodes;
  if (old === undefined) return null;
  if (masters.some(({ id, slots }) => id === old.id && slots.length > 0)) return old.id;
  const slot = before.table.indexOf(shardIndex);
  const owner = masters.find(({ slots }) => slots.some(([a, b]) => a <= slot && slot <= b));
  const hasOwnShard = before.shards.some(({ nodes }) => nodes[0]?.id === owner?.id);
  return owner === undefined || hasOwnShard ? old.id : owner.id;
}

/**
 * Just after a failover, a view may show the old master as a master without slots. For such a node
 * this returns the id of its shard's new master, and otherwise null.
 */
export function successorOf(
  node: ClusterNode,
  nodes: readonly ClusterNode[],
  before: ClusterMap,
): string | null {
  if (node.masterId !== null || node.slots.length > 0 || node.isSuspected) return null;
  const shardIndex = before.shards.findIndex((shard) =>
    shard.nodes.some(({ id }) => id === node.id),
  );
  const masterId =
    shardIndex === -1
      ? null
      : currentMasterIdOf(
          shardIndex,
          before,
          nodes.filter(({ masterId }) => masterId === null),
        );
  return masterId === node.id ? null : masterId;
}

/**
 * `nodes` must include a master with slots. A master without slots also becomes a shard, since it
 * may be importing some.
 */
export function mapOf(
  nodes: readonly ClusterNode[],
  before: ClusterMap,
  redirected: RedirectedSlots,
): ClusterMap {
  const masters = nodes.filter(
    (it) => it.masterId === null && (it.slots.length > 0 || !it.isSuspected),
  );
  const names = new Map(
    before.shards.map(({ name }, n) => [currentMasterIdOf(n, before, masters), name]),
  );
  const taken = new Set(names.values());
  const shards = masters
    .map((master) => {
      const replicas = nodes.filter(({ masterId }) => masterId === master.id);
      const members = [master, ...replicas.sort((a, b) => (a.id < b.id ? -1 : 1))];
      const ids = members.map(({ id }) => id.slice(0, NAME_LENGTH)).sort();
      const name = names.get(master.id) ?? ids.find((it) => !taken.has(it)) ?? master.id;
      return { name, nodes: members };
    })
    .sort((a, b) => isEmpty(a) - isEmpty(b) || (a.name < b.name ? -1 : 1));

  const shardIndexById = new Map(
    shards.map(({ nodes: [master] }, shardIndex) => [master!.id, shardIndex]),
  );
  const table = new Uint16Array(SLOT_COUNT);
  for (const [first, last, { id }] of claimsIn(masters))
    table.fill(shardIndexById.get(id)!, first, last + 1);
  for (const [slot, id] of redirected) table[slot] = shardIndexById.get(id) ?? table[slot]!;
  return { shards, table };
}

function isEmpty({ nodes: [master] }: ClusterShard): number {
  return Number(master!.slots.length === 0);
}

export function isSameRouting(a: ClusterMap, b: ClusterMap): boolean {
  const names = ({ shards }: ClusterMap): string => shards.map(({ name }) => name).join();
  const bytes = ({ table }: ClusterMap): Buffer => Buffer.from(table.buffer);
  return names(a) === names(b) && bytes(a).equals(bytes(b));
}

/** Returns the names of the shards that have a slot which they did not have before. */
export function shardsThatGainedSlots(before: ClusterMap, after: ClusterMap): Set<string> {
  const indexesBefore = after.shards.map((it) =>
    before.shards.findIndex(({ name }) => name === it.name),
  );
  const gainers = new Set<string>();
  for (let slot = 0; slot < SLOT_COUNT; slot++) {
    const shardIndex = after.table[slot]!;
    if (indexesBefore[shardIndex] !== before.table[slot])
      gainers.add(after.shards[shardIndex]!.name);
  }
  return gainers;
}
