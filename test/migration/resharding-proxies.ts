// Runs two proxies in front of a fleet whose layout a test changes, either all at once or with a
// stop in the middle.

import { expect, onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import type { Settings } from '../../src/config/settings.js';
import { formatAddress } from '../../src/io/address.js';
import { installCommand } from '../../src/migration/fence.js';
import { layoutConfigOf, parseRecord } from '../../src/layout/record.js';
import type { Fleet, FleetOptions, LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { openingRecord } from '../../src/operations/reshard/next-step.js';
import { createPlacement } from '../../src/placement/placement.js';
import type { Reply } from '../../src/resp/decode.js';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import { Connection } from '../support/connection.js';
import { clientsMatching, clientsOf, untilBlockedOn } from '../support/nodes.js';
import { configFor, openProxy, testFleet, type TestProxy } from '../support/proxy.js';
import { runReshard } from '../support/reshard.js';

/** This is shaped like a config file, except that each shard is given by its index in the fleet. */
export interface LayoutSpec {
  readonly shards: readonly (number | { node: number; name?: string; weight?: number })[];
  readonly [setting: string]: unknown;
}

export interface LayoutChange {
  readonly from: LayoutSpec;
  readonly to: LayoutSpec;
}

export const GROW: LayoutChange = { from: { shards: [0, 1] }, to: { shards: [0, 1, 2] } };
export const SHRINK: LayoutChange = { from: { shards: [0, 1, 2] }, to: { shards: [1, 2] } };
export const SPLIT: LayoutChange = { from: { shards: [0] }, to: { shards: [1, 2] } };
export const RENAME: LayoutChange = { from: { shards: [{ node: 0, name: 'plain' }] }, to: GROW.to };
export const CHANGES = [
  ['a shard is added', GROW],
  ['the first shard is removed', SHRINK],
  ['one Redis gives way to two', SPLIT],
] as const;

class ParsedLayout {
  readonly config: object;
  readonly settings: Settings;
  readonly nodeOf: (key: string | Buffer) => number;

  constructor(fleet: Fleet, shape: LayoutSpec, common: object) {
    const entries = shape.shards.map((it) => (typeof it === 'number' ? { node: it } : it));
    const shards = entries.map(({ node, ...rest }) => {
      const { name, nodes } = fleet.shards[node]!;
      const isFixed = fleet.sentinels.length === 0;
      return { name, ...(isFixed && { address: formatAddress(nodes[0]!.address) }), ...rest };
    });
    this.config = { ...configFor(fleet), ...common, ...shape, shards };
    this.settings = parseSettings(this.config);
    const { shardOf } = createPlacement(this.settings);
    this.nodeOf = (key) => entries[shardOf(Buffer.from(key), 0, Buffer.byteLength(key))]!.node;
  }
}

export class ReshardingProxies {
  private tags = 0;

  /**
   * Starts the fleet and the proxies for the current test. `config` goes into both layouts'
   * settings.
   */
  static async open(change = GROW, config = {}, options: Partial<FleetOptions> = {}) {
    const fleet = await testFleet({ shards: 3, replicas: 0, sentinels: 0, ...options });
    const [from, to] = [
      new ParsedLayout(fleet, change.from, config),
      new ParsedLayout(fleet, change.to, config),
    ];
    const proxies = await Promise.all([openProxy(from.config), openProxy(from.config)]);
    onTestFinished(async () => void (await Promise.all(proxies.map((it) => it.close()))));
    return new ReshardingProxies(fleet, from, to, proxies);
  }

  private constructor(
    readonly fleet: Fleet,
    readonly from: ParsedLayout,
    readonly to: ParsedLayout,
    readonly proxies: readonly [TestProxy, TestProxy],
  ) {}

  get masters(): LocalNode[] {
    return this.fleet.shards.map(({ nodes }) => nodes[0]!);
  }

  /** Connects a new client to each proxy. */
  clients(): Promise<[Connection, Connection]> {
    return Promise.all([this.proxies[0].connect(), this.proxies[1].connect()]);
  }

  /** Connects to a master directly, without a proxy. */
  async direct(node: number, db = 0): Promise<Connection> {
    const client = await Connection.open(this.masters[node]!.address);
    onTestFinished(() => client.close());
    await client.call('SELECT', db);
    return client;
  }

  /** Returns an unused hash tag that changes shard in the reshard. It also serves as a key. */
  movingKey(): string {
    return this.tagThat((key) => this.from.nodeOf(key) !== this.to.nodeOf(key));
  }

  stayingKey(): string {
    return this.tagThat((key) => this.from.nodeOf(key) === this.to.nodeOf(key));
  }

  /**
   * Starts the reshard without scanning for keys, so that only the keys that clients use will move.
   */
  async begin(): Promise<void> {
    const move = { from: layoutConfigOf(this.from.settings), renamed: [] };
    const before = parseRecord(String((await this.records())[0]));
    const record = openingRecord(before, layoutConfigOf(this.to.settings), move);
    const nodes = await this.directs();
    await Promise.all(nodes.map((node) => node.call(...installCommand(record))));
    const probes = await Promise.all(this.masters.map((it) => clientsOf(it, 'keelway:probe')));
    for (const [n, lines] of probes.entries()) {
      for (const line of lines) {
        await nodes[n]!.call('CLIENT', 'KILL', 'ID', /^id=(\d+)/.exec(line)![1]!);
      }
    }
    for (const proxy of this.proxies) {
      await expect.poll(() => proxy.counter('layout_epoch')).toBe(record.epoch);
    }
    const older = new RegExp(` name=keelway:\\w+:\\d+:${record.epoch - 1}:`);
    await expect.poll(() => clientsMatching(this.masters, older)).toEqual([]);
  }

  /** Runs `keelway reshard` to its end. It continues the reshard if one has begun. */
  async finish(rate = Infinity): Promise<void> {
    await runReshard(this.from.config, this.to.config, { rate });
  }

  async goBack(rate = Infinity): Promise<void> {
    await runReshard(this.to.config, this.from.config, { rate });
  }

  /** Returns what each master holds under the layout record's key. */
  async records(): Promise<Reply[]> {
    return Promise.all((await this.directs()).map((node) => node.call('GET', RECORD_KEY)));
  }

  /** Waits until that many commands are blocked on the masters. */
  blocked(count: number): Promise<void> {
    return untilBlockedOn(this.masters, count);
  }

  private directs(): Promise<Connection[]> {
    return Promise.all(this.masters.map((_, n) => this.direct(n, this.from.settings.backend.db)));
  }

  private tagThat(fits: (key: string) => boolean): string {
    for (;;) {
      const key = `{tag${this.tags++}}`;
      if (fits(key)) return key;
    }
  }
}

/** Runs each worker once before `change`, again and again during it, and once after it. */
export async function throughout(
  change: () => Promise<unknown>,
  workers: readonly ((round: number) => Promise<unknown>)[],
): Promise<void> {
  await Promise.all(workers.map((work) => work(0)));
  const state = { isOver: false };
  const outcomes = await Promise.allSettled([
    change().finally(() => (state.isOver = true)),
    ...workers.map(async (work) => {
      let round = 1;
      while (!state.isOver) await work(round++);
      await work(round);
    }),
  ]);
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}
