// Starts a real Redis Cluster on loopback, and moves its slots, for the tests and the benchmarks.

import { SLOT_COUNT, slotOfKey } from '../../placement/slots.js';
import { checkClusterSettled, findOwner, rolesOf } from './cluster-inspection.js';
import { clusterNodeConfig, DEFAULT_HOST } from './config-files.js';
import type { ClusterNodeOptions } from './config-files.js';
import { checkSynced, live, nameOf } from './inspection.js';
import { LocalNode } from './local-node.js';
import type { NodeSpec } from './local-node.js';
import { retry } from './retry.js';
import { Sandbox } from './sandbox.js';

export type { LocalNode };

const MIGRATE_KEYS = 1000;
const MIGRATE_TIMEOUT_MS = 30_000;

export interface ClusterOptions extends ClusterNodeOptions {
  /** The masters get equal ranges of slots, in order. */
  readonly masters: number;
  /** Each master gets this many replicas. */
  readonly replicas: number;
  /** Cancels the start-up, which then cleans up and rejects. */
  readonly signal?: AbortSignal;
}

/**
 * Resolves once the cluster has settled. Redis keeps a new master down for its first two seconds.
 */
export function startCluster(options: ClusterOptions): Promise<LocalCluster> {
  return LocalCluster.start(options);
}

export class LocalCluster {
  /** The original masters come first, then their replicas, and then any nodes that were added. */
  readonly nodes: LocalNode[] = [];
  private readonly ids = new Map<LocalNode, string>();
  private readonly sandbox = new Sandbox();

  static async start(options: ClusterOptions): Promise<LocalCluster> {
    options.signal?.throwIfAborted();
    const cluster = new LocalCluster(options);
    await cluster.sandbox.setUp(() => cluster.populate(), options.signal);
    return cluster;
  }

  private constructor(private readonly options: ClusterOptions) {}

  /** Lists the live masters, with or without slots, in the order of `nodes`. */
  masters(): Promise<LocalNode[]> {
    return this.followersOf(null);
  }

  /** Resolves with the slot's live master. If it has none, this waits for a promotion. */
  masterOf(slot: number): Promise<LocalNode> {
    return this.until('a master', () => findOwner(this.nodes, slot));
  }

  /** Lists a master's live replicas. */
  replicasOf(master: LocalNode): Promise<LocalNode[]> {
    return this.followersOf(master.address.port);
  }

  /** Returns a node's cluster id, even if the node is dead. */
  idOf(node: LocalNode): string {
    const id = this.ids.get(node);
    if (id === undefined) throw new Error(`${nameOf(node)} is not a node of this cluster`);
    return id;
  }

  /**
   * Waits until every live node says cluster_state:ok, and gives each slot the same live master and
   * all of its live replicas, and those are in sync.
   */
  settled(): Promise<void> {
    return this.until('the cluster to settle', () => checkClusterSettled(this.nodes));
  }

  /** Adds a master with no slots, and resolves once the cluster has settled. */
  async addMaster(): Promise<LocalNode> {
    const master = await this.addNode();
    await this.settled();
    return master;
  }

  /** Resolves once the cluster has settled. */
  async addReplica(master: LocalNode): Promise<LocalNode> {
    const replica = await this.addNode();
    await this.replicate(replica, master);
    await this.settled();
    return replica;
  }

  /** Moves a slot with its keys, and resolves once the cluster has settled. */
  async moveSlot(slot: number, to: LocalNode): Promise<void> {
    await this.beginMove(slot, to);
    await this.finishMove(slot, to);
  }

  /** Starts moving a slot. Its master then answers ASK for the keys that it does not have. */
  async beginMove(slot: number, to: LocalNode): Promise<void> {
    const from = await this.masterOf(slot);
    if (from === to) throw new Error(`slot ${slot} is on ${nameOf(to)} already`);
    await to.call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', this.idOf(from));
    await from.call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', this.idOf(to));
  }

  /** Moves some keys of slots whose move has begun. */
  async moveKeys(keys: readonly (string | Buffer)[], to: LocalNode): Promise<void> {
    const bySlot = new Map<number, Buffer[]>();
    for (const key of keys.map((each) => Buffer.from(each))) {
      const slot = slotOfKey(key, 0, key.length);
      if (!bySlot.has(slot)) bySlot.set(slot, []);
      bySlot.get(slot)!.push(key);
    }
    for (const [slot, group] of bySlot) await this.migrate(group, await this.masterOf(slot), to);
  }

  /** Moves the keys that are left, hands the slot over, and waits for the cluster to settle. */
  async finishMove(slot: number, to: LocalNode): Promise<void> {
    const from = await this.masterOf(slot);
    for (;;) {
      const keys = (await from.callBuffer(
        'CLUSTER',
        'GETKEYSINSLOT',
        slot,
        MIGRATE_KEYS,
      )) as Buffer[];
      if (keys.length === 0) break;
      await this.migrate(keys, from, to);
    }
    for (const node of [to, from])
      await node.call('CLUSTER', 'SETSLOT', slot, 'NODE', this.idOf(to));
    await this.settled();
  }

  /** Kills every process and removes every file. It may be called more than once. */
  stop(): Promise<void> {
    return this.sandbox.close();
  }

  private async populate(): Promise<void> {
    const { masters: count, replicas } = this.options;
    const nodes = await this.startNodes(count * (1 + replicas));
    const masters = nodes.slice(0, count);
    const boundary = (index: number): number => Math.round((index * SLOT_COUNT) / count);
    // Equal epochs would take rounds of gossip to tell apart.
    await Promise.all(nodes.map((node, n) => node.call('CLUSTER', 'SET-CONFIG-EPOCH', n + 1)));
    await Promise.all(
      masters.map((master, n) => {
        const length = boundary(n + 1) - boundary(n);
        const slots = Array.from({ length }, (_, offset) => boundary(n) + offset);
        return master.call('CLUSTER', 'ADDSLOTS', ...slots);
      }),
    );
    await Promise.all(nodes.map((node, n) => this.introduce(node, nodes.slice(0, n))));
    await Promise.all(
      nodes.slice(count).map((replica, n) => this.replicate(replica, masters[n % count]!)),
    );
    await this.settled();
  }

  private async startNodes(count: number): Promise<LocalNode[]> {
    const { options } = this;
    const spec: NodeSpec = {
      kind: 'cluster',
      host: options.host ?? DEFAULT_HOST,
      password: options.password,
      tls: options.tls,
      cpu: options.cpu,
      config: (self) => clusterNodeConfig(options, self),
    };
    const nodes = await LocalNode.startGroup(this.sandbox, spec, count);
    for (const node of nodes) this.ids.set(node, (await node.call('CLUSTER', 'MYID')) as string);
    this.nodes.push(...nodes);
    return nodes;
  }

  private async addNode(): Promise<LocalNode> {
    const node = (await this.startNodes(1))[0]!;
    await this.introduce(node);
    return node;
  }

  /** A MEET also tells a known peer the node's role and offset, seconds before gossip would. */
  private async introduce(node: LocalNode, peers = live(this.nodes)): Promise<void> {
    for (const { address } of peers.filter((peer) => peer !== node)) {
      await node.call('CLUSTER', 'MEET', address.host, address.port);
    }
  }

  private async replicate(replica: LocalNode, master: LocalNode): Promise<void> {
    const id = this.idOf(master);
    await this.until('a replica to meet its master', () =>
      replica.call('CLUSTER', 'REPLICATE', id),
    );
    await this.until('a new replica', async () => {
      await checkSynced(replica, master);
      const { slave_repl_offset } = await replica.info('replication');
      if (Number(slave_repl_offset) === 0) throw new Error('its offset is still zero');
    });
    await this.introduce(replica);
  }

  private async migrate(keys: readonly Buffer[], from: LocalNode, to: LocalNode): Promise<void> {
    const { password } = this.options;
    const { host, port } = to.address;
    const login = password === undefined ? [] : ['AUTH', password];
    await from.call('MIGRATE', host, port, '', 0, MIGRATE_TIMEOUT_MS, ...login, 'KEYS', ...keys);
  }

  private async followersOf(port: number | null): Promise<LocalNode[]> {
    const roles = await this.until("the nodes' roles", () => rolesOf(this.nodes));
    return [...roles.keys()].filter((node) => roles.get(node) === port);
  }

  private until<T>(goal: string, check: () => Promise<T>): Promise<T> {
    return retry(goal, this.sandbox.signal, check);
  }
}
