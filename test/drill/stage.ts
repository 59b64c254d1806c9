// What a scenario acts on, and the conditions that it can wait for.

import { formatAddress } from '../../src/io/address.js';
import type { Fleet, LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { retry } from '../../src/operations/local-fleet/retry.js';
import type { Load } from './load.js';
import type { ProxyProcess } from './proxy-process.js';

export class Stage {
  /** What the commands that a scenario ran have printed. */
  readonly transcript: string[] = [];

  constructor(
    readonly fleet: Fleet,
    readonly proxies: readonly ProxyProcess[],
    readonly load: Load,
    private readonly signal: AbortSignal,
  ) {}

  /** Repeats `check` until it stops throwing. */
  until<T>(goal: string, check: () => Promise<T>): Promise<T> {
    return retry(goal, this.signal, check);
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
    for (const shard of this.fleet.shards.keys()) {
      await this.until('Sentinel and the proxies to agree', async () =>
        this.checkProxies(shard, 'master', formatAddress((await this.fleet.master(shard)).address)),
      );
    }
  }

  /** Waits until every proxy reads from every live replica. */
  async replicasInRotation(): Promise<void> {
    for (const shard of this.fleet.shards.keys()) {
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
