// What a scenario acts on, and the conditions that it can wait for.

import { formatAddress } from '../../src/io/address.js';
import type { Fleet, LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { retry } from '../../src/operations/local-fleet/retry.js';
import type { Sandbox } from '../../src/operations/local-fleet/sandbox.js';
import { FIRST_SHARDS, type Keyspace } from './keyspace.js';
import { Load } from './load.js';
import type { ProxyProcess } from './proxy-process.js';

export class Stage {
  /** What the commands that a scenario ran have printed so far. */
  readonly transcript: (() => string)[] = [];
  readonly load: Load;
  /** How many of the fleet's shards hold the keys, once a move under way has ended. */
  shardsInUse = FIRST_SHARDS;

  constructor(
    readonly fleet: Fleet,
    readonly proxies: readonly ProxyProcess[],
    readonly keyspace: Keyspace,
    readonly sandbox: Sandbox,
    /** The config file for that many of the fleet's shards. */
    readonly configFor: (shards: number) => object,
  ) {
    this.load = new Load(keyspace, sandbox.signal);
  }

  /** Repeats `check` until it stops throwing. */
  until<T>(goal: string, check: () => Promise<T>): Promise<T> {
    return retry(goal, this.sandbox.signal, check);
  }

  /** Waits until every proxy writes to the shard's new master, and gives that node. */
  async replaced(shard: number, old: LocalNode): Promise<LocalNode> {
    const master = await this.until('a failover', async () => {
      const found = await this.fleet.master(shard);
      if (found === old) throw new Error('the old master is still in office');
      await this.checkProxies(shard, 'master', formatAddress(found.address));
      return found;
    });
    await this.load.progress();
    return master;
  }

  /** Waits for Sentinel to confirm the masters that the proxies use, which the audit then reads. */
  async agreed(): Promise<void> {
    for (let shard = 0; shard < this.shardsInUse; shard++) {
      await this.until('Sentinel and the proxies to agree', async () =>
        this.checkProxies(shard, 'master', formatAddress((await this.fleet.master(shard)).address)),
      );
    }
  }

  /** Waits until every proxy reads from every live replica. */
  async replicasInRotation(): Promise<void> {
    for (let shard = 0; shard < this.shardsInUse; shard++) {
      const { length } = await this.fleet.replicas(shard);
      await this.until('the replicas to serve reads', () =>
        this.checkProxies(shard, 'replicas_in_rotation', String(length)),
      );
    }
  }

  private async checkProxies(shard: number, field: string, wanted: string): Promise<void> {
    for (const proxy of this.proxies) {
      const actual = (await proxy.shard(shard))[field];
      if (actual !== wanted) throw new Error(`a proxy has ${field}=${actual}, not ${wanted}`);
    }
  }
}
