// Groups a cluster's nodes into shards that keep their names through failovers. No I/O.

import { SLOT_COUNT } from '../../placement/slots.js';
import { DEFAULT_PRIORITY, type ShardTopology } from '../topology.js';
import type { ClusterNode } from './nodes.js';

export interface ClusterShard {
  /** The start of the lowest id among its nodes, when it was first seen. */
  readonly name: string;
  /** Its master first. */
  readonly nodes: readonly ClusterNode[];
}

export interface ClusterMap {
  readonly shards: readonly ClusterShard[];
  /** By slot, a place among the shards. One that nobody serves has any, whose node will say so. */
  readonly table: Uint16Array;
}

/** Slots that a redirect has just given to a master, by its id. Views may not show that yet. */
export type Pins = ReadonlyMap<number, string>;

const NAME_LENGTH = 8;

/** Until a node has answered, all commands wait on a shard that has none. */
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

/** True for the view of a node that has missed a change, or that has left the cluster. */
export function isBehind(nodes: readonly ClusterNode[], map: ClusterMap, pins: Pins): boolean {
  const known = new Set(nodes.map(({ id }) => id));
  const masters = map.shards.flatMap((shard) => shard.nodes[0] ?? []);
  if (masters.length === 0) return false;
  if (!masters.some(({ id, slots }) => known.has(id) && slots.length > 0)) return true;
  for (const [first, last, claimant] of claimsIn(nodes)) {
    for (let slot = first; slot <= last; slot++) {
      const owner = masters[map.table[slot]!]!;
      if (claimant.epoch < owner.epoch && claimant.id !== owner.id && !pins.has(slot)) return true;
    }
  }
  return false;
}

/** The master that carries a shard on: its own, or the one that has been promoted in its place. */
function heirOf(place: number, before: ClusterMap, masters: readonly ClusterNode[]): string | null {
  const [old] = before.shards[place]!.nodes;
  if (old === undefined) return null;
  if (masters.some(({ id, slots }) => id === old.id && slots.length > 0)) return old.id;
  const slot = before.table.indexOf(place);
  const owner = masters.find(({ slots }) => slots.some(([a, b]) => a <= slot && slot <= b));
  const hasOwnShard = before.shards.some(({ nodes }) => nodes[0]?.id === owner?.id);
  return owner === undefined || hasOwnShard ? old.id : owner.id;
}

/** The shard's new master, for a node that a view shows as a master without slots although it has one. */
export function successorOf(
  node: ClusterNode,
  nodes: readonly ClusterNode[],
  before: ClusterMap,
): string | null {
  if (node.masterId !== null || node.slots.length > 0 || node.isSuspected) return null;
  const place = before.shards.findIndex((shard) => shard.nodes.some(({ id }) => id === node.id));
  const heir =
    place === -1
      ? null
      : heirOf(
          place,
          before,
          nodes.filter(({ masterId }) => masterId === null),
        );
  return heir === node.id ? null : heir;
}

/** `nodes` must have a master with slots. One without is a shard too, since it may be importing. */
export function mapOf(nodes: readonly ClusterNode[], before: ClusterMap, pins: Pins): ClusterMap {
  const masters = nodes.filter(
    (it) => it.masterId === null && (it.slots.length > 0 || !it.isSuspected),
  );
  const names = new Map(before.shards.map(({ name }, n) => [heirOf(n, before, masters), name]));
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

  const places = new Map(shards.map(({ nodes: [master] }, place) => [master!.id, place]));
  const table = new Uint16Array(SLOT_COUNT);
  for (const [first, last, { id }] of claimsIn(masters))
    table.fill(places.get(id)!, first, last + 1);
  for (const [slot, id] of pins) table[slot] = places.get(id) ?? table[slot]!;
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

/** The names of the shards that have a slot which they did not have before. */
export function gainersIn(before: ClusterMap, after: ClusterMap): Set<string> {
  const placesBefore = after.shards.map((it) =>
    before.shards.findIndex(({ name }) => name === it.name),
  );
  const gainers = new Set<string>();
  for (let slot = 0; slot < SLOT_COUNT; slot++) {
    const place = after.table[slot]!;
    if (placesBefore[place] !== before.table[slot]) gainers.add(after.shards[place]!.name);
  }
  return gainers;
}
