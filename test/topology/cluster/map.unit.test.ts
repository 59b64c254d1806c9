// Tests how a node's view of its cluster is read, and turned into shards and a table of slots.

import { describe, expect, it } from 'vitest';
import {
  shardsThatGainedSlots,
  isBehind,
  isSameRouting,
  mapOf,
  successorOf,
  topologyOf,
  UNDISCOVERED,
  type ClusterMap,
} from '../../../src/topology/cluster/map.js';
import { endpointTypeIn, nodesIn, type EndpointType } from '../../../src/topology/cluster/nodes.js';

const ASKED = { host: 'seed.test', port: 7000 };
const NO_PINS = new Map<number, string>();

const id = (letter: string) => letter.repeat(40);
const name = (letter: string) => letter.repeat(8);
const at = (letter: string) => ({ host: '10.0.0.1', port: 7000 + parseInt(letter, 16) });
const start = (letter: string) => `${id(letter)} 10.0.0.1:${at(letter).port}@17000`;
const master = (letter: string, epoch: number, slots = '', flags = 'master') =>
  `${start(letter)} ${flags} - 0 0 ${epoch} connected ${slots}`.trimEnd();
const replica = (letter: string, of: string, flags = 'slave') =>
  `${start(letter)} ${flags} ${id(of)} 0 0 1 connected`;
const view = (...lines: string[]) => nodesIn(`${lines.join('\n')}\n`, ASKED, 'ip');
const after = (before: ClusterMap, ...lines: string[]) => mapOf(view(...lines), before, NO_PINS);
const namesIn = ({ shards }: ClusterMap) => shards.map((it) => it.name);
const ownerOf = ({ shards, table }: ClusterMap, slot: number) => shards[table[slot]!]!.nodes[0]!.id;

const [A, B] = [master('a', 1, '0-8191'), master('b', 2, '8192-16383')];
const PAIRS = [A, B, replica('c', 'a'), replica('d', 'b')];
const first = after(UNDISCOVERED, ...PAIRS);

describe('CLUSTER NODES', () => {
  it('gives roles, epochs and slots', () => {
    expect(view(master('a', 7, '0-5 9', 'myself,master'), replica('b', 'a'))).toMatchObject([
      {
        id: id('a'),
        address: at('a'),
        masterId: null,
        epoch: 7,
        slots: [
          [0, 5],
          [9, 9],
        ],
      },
      { id: id('b'), address: at('b'), masterId: id('a'), slots: [] },
    ]);
  });

  it('leaves a slot that is moving with its owner', () => {
    const [node] = view(master('a', 1, `0-5 [5->-${id('1')}] [77-<-${id('2')}]`));
    expect(node!.slots).toEqual([[0, 5]]);
  });

  it('marks a node down when the cluster agrees, and not when only one node suspects it', () => {
    const nodes = view(master('a', 1, '', 'master,fail?'), master('b', 1, '', 'master,fail'));
    expect(nodes.map(({ isDown }) => isDown)).toEqual([false, true]);
  });

  it('leaves out what cannot be reached or read', () => {
    const lost = `${id('c')} :0@0 master,fail,noaddr - 0 0 0 disconnected`;
    expect(view(master('a', 0, '', 'handshake'), lost, 'nonsense', '')).toEqual([]);
    expect(view(master('a', 1, '3 16000-16384'))[0]!.slots).toEqual([[3, 3]]);
  });

  it.each<[string, EndpointType, string]>([
    ['10.0.0.1:7001@17001,one.test', 'ip', '10.0.0.1'],
    ['10.0.0.1:7001@17001,one.test', 'hostname', 'one.test'],
    ['10.0.0.1:7001@17001,one.test,tls-port=0,shard-id=ab', 'hostname', 'one.test'],
    ['10.0.0.1:7001@17001,,tls-port=0,shard-id=ab', 'hostname', '10.0.0.1'],
    ['10.0.0.1:7001@17001,one.test', 'same-host', 'seed.test'],
    ['fd00::1:7001@17001', 'ip', 'fd00::1'],
    [':7001@17001', 'ip', 'seed.test'],
  ])('reads %s, by %s, as %s', (endpoint, type, host) => {
    const [node] = nodesIn(`${id('a')} ${endpoint} master - 0 0 1 connected 0\n`, ASKED, type);
    expect(node!.address).toEqual({ host, port: 7001 });
  });
});

describe('CLUSTER SLOTS', () => {
  it.each<[string | null, EndpointType]>([
    ['10.0.0.1', 'ip'],
    ['fd00::1', 'ip'],
    ['', 'ip'],
    ['?', 'ip'],
    ['one.test', 'hostname'],
    [null, 'same-host'],
  ])('shows by the host %j a preference for %s', (host, type) => {
    expect(endpointTypeIn([[0, 16383, [host, 7000, id('a')]]])).toBe(type);
  });
});

describe('the map', () => {
  const promoted = [master('a', 1, '', 'master,fail'), B, master('c', 3, '0-8191')];
  const shifted = [master('a', 3, '0-8192'), master('b', 2, '8193-16383')];

  it('gives each slot to its master, whatever the order of the lines', () => {
    const owners = [0, 8191, 8192, 16383].map((slot) => ownerOf(first, slot));
    expect(owners).toEqual(['a', 'a', 'b', 'b'].map(id));
    expect(after(UNDISCOVERED, ...PAIRS.toReversed())).toEqual(first);
  });

  it("lists a shard's nodes, and says which are down", () => {
    const map = after(first, master('a', 1, '0-16383', 'master,fail'), replica('c', 'a'));
    const replicas = [{ address: at('c'), isDown: false, priority: 100 }];
    expect(topologyOf(map.shards[0]!)).toEqual({ kind: 'down', master: at('a'), replicas });
    expect(topologyOf(UNDISCOVERED.shards[0]!)).toBeNull();
  });

  it.each([
    ['is down', promoted],
    ['has turned replica', [replica('a', 'c'), B, master('c', 3, '0-8191')]],
    ['is forgotten', promoted.slice(1)],
  ])('keeps names and routing through a failover whose old master %s', (_, lines) => {
    const map = after(first, ...lines);
    expect(ownerOf(map, 0)).toBe(id('c'));
    expect(isSameRouting(first, map)).toBe(true);
    expect(shardsThatGainedSlots(first, map).size).toBe(0);
  });

  it('gives an old master that is back without slots a name of its own', () => {
    const map = after(first, master('a', 1), B, master('c', 3, '0-8191'));
    expect(map.shards[map.table[0]!]!.name).toBe(name('a'));
    expect(new Set(namesIn(map)).size).toBe(3);
  });

  it('lists a master without slots last', () => {
    expect(namesIn(after(first, master('1', 0), ...PAIRS))).toEqual(['a', 'b', '1'].map(name));
  });

  it('names the shard that has gained a slot', () => {
    const map = after(first, ...shifted);
    expect(isSameRouting(first, map)).toBe(false);
    expect([...shardsThatGainedSlots(first, map)]).toEqual([name('a')]);
  });

  it('drops a shard whose slots have all gone to another', () => {
    const map = after(first, replica('a', 'b'), master('b', 3, '0-16383'));
    expect(namesIn(map)).toEqual([name('b')]);
    expect([...shardsThatGainedSlots(first, map)]).toEqual([name('b')]);
  });

  it('lets a redirect outweigh a view, if it names a master in that view', () => {
    const pins = new Map([
      [5, id('b')],
      [6, id('f')],
    ]);
    const map = mapOf(view(...PAIRS), first, pins);
    expect([ownerOf(map, 5), ownerOf(map, 6)]).toEqual([id('b'), id('a')]);
  });

  it('recognises a view that has missed a failover or a move', () => {
    for (const lines of [promoted, shifted]) {
      expect(isBehind(view(...lines), first, NO_PINS)).toBe(false);
      expect(isBehind(view(...PAIRS), after(first, ...lines), NO_PINS)).toBe(true);
    }
  });

  it("recognises another cluster's view, once it has one of its own", () => {
    const foreign = view(master('f', 99, '0-16383'));
    expect(isBehind(foreign, first, NO_PINS)).toBe(true);
    expect(isBehind(foreign, UNDISCOVERED, NO_PINS)).toBe(false);
  });
});

it('takes a replaced master for a replica, and a new one without slots for a shard', () => {
  const lines = [master('a', 1), B, master('c', 3, '0-8191'), replica('d', 'b'), master('e', 0)];
  const nodes = view(...lines);
  expect(nodes.map((node) => successorOf(node, nodes, first))).toEqual([
    id('c'),
    null,
    null,
    null,
    null,
  ]);
});
