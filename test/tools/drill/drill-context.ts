// Holds what a scenario acts on, and the conditions that it can wait for.

import { formatAddress } from '../../../src/io/address.js';
import type { Fleet, LocalNode } from '../../../src/operations/local-fleet/fleet.js';
import { retry } from '../../../src/operations/local-fleet/retry.js';
import type { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import type { KeyHomes, Keyspace } from './keyspace.js';
import { Load } from './load.js';
import type { ProxyProcess } from './proxy-process.js';

/** This is what Sentinel shards and a cluster have in common. */
export interface Shards {
  readonly shards: readonly unknown[];
  master(shard: number): Promise<LocalNode>;
  replicas(shard: number): Promise<LocalNode[]>;
  settled(): Promise<void>;
  stop(): Promise<void>;
}

export class DrillContext<F extends Shards = Fleet> {
  /** Each entry returns what one of the scenario's commands has printed so far. */
  readonly transcript: (() => string)[] = [];
  readonly load: Load;
  /** This says where the keys are, once any reshard under way has ended. */
  homes: KeyHomes;

  constructor(
    readonly fleet: F,
    readonly proxies: readonly ProxyProcess[],
    readonly keyspace: Keyspace,
    readonly sandbox: Sandbox,
    /** Returns the config file for that many of the fleet's shards. */
    readonly configFor: (shards: number) => object,
  ) {
    this.load = new Load(keyspace, sandbox.signal);
    this.homes = keyspace.before;
  }

  /** Repeats `check` until it stops throwing. */
  until<T>(goal: string, check: () => Promise<T>): Promise<T> {
    return retry(goal, this.sandbox.signal, check);
  }

  /** Waits until every proxy writes to the shard's new master, and gives that node. */
  async untilReplaced(shard: number, old: LocalNode): Promise<LocalNode> {
    const master = await this.until('a failover', async () => {
      const found = await this.fleet.master(shard);
      if (found === old) throw new Error('the old master has not been replaced');
      await this.checkProxies(found);
      return found;
    });
    await this.load.progress();
    return master;
  }

  /**
   * Waits for the fleet to confirm the masters that the proxies use, which the audit then reads.
   */
  async untilMastersAgreed(): Promise<void> {
    for (let shard = 0; shard < this.homes.shards; shard++) {
      await this.until('the fleet and the proxies to agree', async () =>
        this.checkProxies(await this.fleet.master(shard)),
      );
    }
  }

  /** Waits until every proxy reads from every live replica. */
  async untilReplicasServe(): Promise<void> {
    for (let shard = 0; shard < this.homes.shards; shard++) {
      const { length } = await this.fleet.replicas(shard);
      await this.until('the replicas to serve reads', async () =>
        this.checkProxies(await this.fleet.master(shard), length),
      );
    }
  }

  /** A cluster's shards have no order, so a proxy's shard is found by its master. */
  private async checkProxies(master: LocalNode, replicas?: number): Promise<void> {
    const address = formatAddress(master.address);
    for (const proxy of this.proxies) {
      const shard = (await proxy.shards()).find((each) => each.master === address);
      if (shard === undefined) throw new Error(`a proxy does not have ${address} as a master`);
      const actual = Number(shard.replicas_in_rotation);
      if (replicas !== undefined && actual !== replicas) {
        throw new Error(`a proxy reads from ${actual} replicas of ${address}, not ${replicas}`);
      }
    }
  }
}
