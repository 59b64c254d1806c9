// Starts real Redis shards and sentinels on loopback, for the demo, the tests and the benchmarks.

import { DEFAULT_HOST, nodeConfig, sentinelConfig } from './config-files.js';
import type { NodeOptions, SentinelOptions } from './config-files.js';
import { checkSettled, checkSynced, findMaster, live } from './inspection.js';
import type { LocalShard } from './inspection.js';
import { LocalNode } from './local-node.js';
import type { NodeSpec } from './local-node.js';
import { retry } from './retry.js';
import { Sandbox } from './sandbox.js';

export type { LocalNode, LocalShard, NodeOptions };

export interface FleetOptions extends NodeOptions, SentinelOptions {
  readonly shards: number;
  /** Each shard gets this many replicas. */
  readonly replicas: number;
  readonly sentinels: number;
  /** Cancels the start-up, which then cleans up and rejects. */
  readonly signal?: AbortSignal;
}

/** A shard may be given as itself, by its name, or by its index. */
export type ShardRef = LocalShard | string | number;

export type StandaloneNode = LocalNode & { stop(): Promise<void> };

/** Resolves once the fleet has settled. */
export function startFleet(options: FleetOptions): Promise<Fleet> {
  return Fleet.start(options);
}

/** Starts one plain Redis. */
export async function startNode(options: NodeOptions = {}): Promise<StandaloneNode> {
  const fleet = await startFleet({ ...options, shards: 1, replicas: 0, sentinels: 0 });
  return Object.assign(fleet.shards[0]?.nodes[0] as LocalNode, { stop: () => fleet.stop() });
}

export class Fleet {
  readonly shards: { readonly name: string; readonly nodes: LocalNode[] }[] = [];
  readonly sentinels: LocalNode[] = [];
  private readonly sandbox = new Sandbox();

  static async start(options: FleetOptions): Promise<Fleet> {
    options.signal?.throwIfAborted();
    const fleet = new Fleet(options);
    await fleet.sandbox.setUp(() => fleet.populate(), options.signal);
    return fleet;
  }

  private constructor(private readonly options: FleetOptions) {}

  /** Resolves with the shard's live master. If it has none, this waits for a promotion. */
  master(shard: ShardRef): Promise<LocalNode> {
    const found = this.find(shard);
    return retry('a master', this.sandbox.signal, () => findMaster(found, this.sentinels));
  }

  /**
   * Lists the shard's other live nodes. That includes a replaced master that is not yet demoted.
   */
  async replicas(shard: ShardRef): Promise<LocalNode[]> {
    const master = await this.master(shard);
    return live(this.find(shard).nodes).filter((node) => node !== master);
  }

  /**
   * Waits until every live replica is in sync, and every live sentinel sees each live node as
   * healthy and in its true role, with no failover under way.
   */
  async settled(): Promise<void> {
    await retry('the fleet to settle', this.sandbox.signal, () =>
      Promise.all(this.shards.map((shard) => checkSettled(shard, this.sentinels))),
    );
  }

  /**
   * Resolves once the new replica is in sync. Sentinels notice it within ten seconds: see
   * settled().
   */
  async addReplica(shard: ShardRef): Promise<LocalNode> {
    const master = await this.master(shard);
    const replica = (await this.startNodes(1, master))[0] as LocalNode;
    this.find(shard).nodes.push(replica);
    await retry('a new replica', this.sandbox.signal, () => checkSynced(replica, master));
    return replica;
  }

  /**
   * Resolves once the new sentinel answers. The others notice it within two seconds: see settled().
   */
  async addSentinel(): Promise<LocalNode> {
    return (await this.addSentinels(1))[0] as LocalNode;
  }

  /** Kills every process and removes every file. It may be called more than once. */
  stop(): Promise<void> {
    return this.sandbox.close();
  }

  private async populate(): Promise<void> {
    const { shards, replicas, sentinels } = this.options;
    const started = await Promise.all(
      (await this.startNodes(shards)).map(async (master, index) => ({
        name: `shard-${index}`,
        nodes: [master, ...(await this.startNodes(replicas, master))],
      })),
    );
    this.shards.push(...started);
    // A sentinel that finds a replica unsynced, or not at all, may not look again for ten seconds.
    await this.settled();
    if (sentinels === 0) return;
    await this.addSentinels(sentinels);
    await this.settled();
  }

  private startNodes(count: number, master?: LocalNode): Promise<LocalNode[]> {
    const { options } = this;
    const spec: NodeSpec = {
      kind: 'redis',
      host: options.host ?? DEFAULT_HOST,
      password: options.password,
      tls: options.tls,
      cpu: options.cpu,
      config: (self) => nodeConfig(options, self, master?.address),
    };
    return LocalNode.startGroup(this.sandbox, spec, count);
  }

  private async addSentinels(count: number): Promise<LocalNode[]> {
    const { options } = this;
    const existing = this.sentinels.map((sentinel) => sentinel.address);
    const monitored = await Promise.all(
      this.shards.map(async ({ name }) => ({ name, master: (await this.master(name)).address })),
    );
    const spec: NodeSpec = {
      kind: 'sentinel',
      host: options.host ?? DEFAULT_HOST,
      password: options.sentinelPassword,
      tls: options.tls,
      cpu: options.cpu,
      config: (self, group) => sentinelConfig(options, self, [...existing, ...group], monitored),
    };
    const added = await LocalNode.startGroup(this.sandbox, spec, count);
    this.sentinels.push(...added);
    return added;
  }

  private find(ref: ShardRef): Fleet['shards'][number] {
    const wanted = typeof ref === 'object' ? ref.name : ref;
    const shard = this.shards.find(({ name }, index) => wanted === name || wanted === index);
    if (shard) return shard;
    const names = this.shards.map(({ name }) => name).join(', ');
    throw new Error(`the fleet has no shard "${wanted}"; it has: ${names}`);
  }
}
