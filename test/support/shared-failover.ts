// Lets many tests share one failover: each prepares before it, and makes its checks after it.

import { afterAll, beforeAll, it, vi } from 'vitest';
import { startFleet, type Fleet, type LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { switchover } from '../../src/operations/switchover/switchover.js';
import { MANUAL_FAILOVER, SHARD } from './manual-failover.js';
import { offsetOf } from './nodes.js';
import { configFor, openProxy, type TestProxy } from './proxy.js';

export const FAILOVERS = ['a kill', 'SENTINEL FAILOVER', 'a switchover'] as const;

type Check = () => Promise<void>;

/** Waits for a condition, as `expect.poll` does, in code that runs outside a test. */
export async function until(condition: () => unknown): Promise<void> {
  await vi.waitUntil(condition, { timeout: 20_000, interval: 20 });
}

/**
 * Fails over the first of two shards. The fleet lasts for the `describe` block that creates this.
 */
export class SharedFailover {
  fleet!: Fleet;
  proxy!: TestProxy;
  oldMaster!: LocalNode;
  newMaster!: LocalNode;
  private readonly preparations: (() => Promise<void>)[] = [];
  private readonly cleanUps: (() => unknown)[] = [];
  private tags = 0;

  constructor(kind: (typeof FAILOVERS)[number], config: object = {}) {
    beforeAll(async () => {
      this.fleet = await startFleet({ shards: 2, replicas: 1, sentinels: 1, ...MANUAL_FAILOVER });
      this.proxy = await openProxy({ ...configFor(this.fleet), ...config });
      [this.oldMaster, this.newMaster] = this.fleet.shards[0]!.nodes as [LocalNode, LocalNode];
      for (const prepare of this.preparations) await prepare();
      const offset = await offsetOf(this.oldMaster);
      await until(async () => (await offsetOf(this.newMaster)) >= offset);
      await this.failOver(kind);
      await until(async () => (await this.proxy.counter('failovers')) === 1);
    });
    afterAll(async () => {
      await Promise.allSettled(this.cleanUps.map(async (cleanUp) => cleanUp()));
      await this.proxy?.close();
      await this.fleet?.stop();
    });
  }

  /** `prepare` runs before the failover, and what it returns runs after it. */
  it(name: string, prepare: () => Promise<Check>): void {
    let check: Promise<Check>;
    this.preparations.push(async () => void (await Promise.allSettled([(check = prepare())])));
    it(name, async () => (await check)());
  }

  afterwards(cleanUp: () => unknown): void {
    this.cleanUps.push(cleanUp);
  }

  /** Returns an unused hash tag of the shard that fails over, which also serves as a key. */
  key(): string {
    return `{${this.proxy.keyOn(0, `tag${this.tags++}`)}}`;
  }

  /** Starts a command, and waits until it blocks on the first master. */
  async block<T>(start: () => Promise<T>): Promise<{ reply: Promise<T> }> {
    const count = async () => Number((await this.oldMaster.info('clients')).blocked_clients);
    const before = await count();
    const reply = start();
    // The test that awaits the reply reports any failure.
    reply.catch(() => {});
    await until(async () => (await count()) > before);
    return { reply };
  }

  private async failOver(kind: (typeof FAILOVERS)[number]): Promise<unknown> {
    if (kind === 'a switchover') {
      const options = { shard: SHARD, to: null, catchUpMs: 10_000, onStep() {} };
      return switchover(this.proxy.settings, options);
    }
    if (kind === 'a kill') await this.oldMaster.kill();
    return this.fleet.sentinels[0]!.call('SENTINEL', 'FAILOVER', SHARD);
  }
}
