// Runs a proxy, by default over three shards, beside one plain Redis, so that their replies can be
// compared.

import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import type { Address } from '../../src/io/address.js';
import { startFleet, startNode } from '../../src/operations/local-fleet/fleet.js';
import type {
  Fleet,
  FleetOptions,
  LocalNode,
  StandaloneNode,
} from '../../src/operations/local-fleet/fleet.js';
import type { Protocol } from '../../src/resp/bytes.js';
import { type Word } from '../../src/resp/encode.js';
import { ClusterShards } from './cluster-shards.js';
import { rawReplies, type Line } from './command-lines.js';
import { Connection } from './connection.js';
import { clientsMatching, untilBlockedOn } from './nodes.js';
import { configFor, openProxy, type TestProxy } from './proxy.js';
import { openDirect } from './server-version.js';

export const SHARDS = [0, 1, 2];

export abstract class RedisComparison {
  redis!: StandaloneNode;
  proxy!: TestProxy;

  /** Connects to the proxy, or to another address, for the current test. */
  async client(protocol: Protocol = 2, address: Address = this.proxy.address): Promise<Connection> {
    const isPlainRedis = address === this.redis.address;
    const client = await (isPlainRedis ? openDirect(address) : Connection.open(address));
    onTestFinished(() => client.close());
    if (protocol === 3) await client.call('HELLO', 3);
    return client;
  }

  /** Connects to both the proxy and the plain Redis, for the current test. */
  async connect(protocol: Protocol = 2) {
    const client = await this.client(protocol);
    const direct = await this.client(protocol, this.redis.address);

    /** Pipelines the commands to both, expects the same bytes, and returns them. */
    async function expectSame(lines: readonly Line[], mask = (reply: string) => reply) {
      const [actual, expected] = await Promise.all([
        rawReplies(client, lines),
        rawReplies(direct, lines),
      ]);
      const labelled = (replies: string[]) => replies.map((it, n) => `${lines[n]} → ${mask(it)}`);
      expect(labelled(actual)).toEqual(labelled(expected));
      return expected;
    }
    return { client, direct, expectSame };
  }

  /** Runs `steps` on the plain Redis and then on the proxy, and expects the same result. */
  async expectSameOutcome(
    protocol: Protocol,
    steps: (client: Connection, other: Connection) => Promise<unknown>,
  ): Promise<void> {
    const runOn = async (address: Address) =>
      steps(await this.client(protocol, address), await this.client(protocol, address));
    const expected = await runOn(this.redis.address);
    expect(await runOn(this.proxy.address)).toEqual(expected);
  }
}

/** The servers and the proxy last for the file or `describe` block that creates this. */
export class ProxyAndRedis extends RedisComparison {
  fleet!: Fleet;
  private tags = 0;

  constructor(
    nodeConfig: readonly string[] = [],
    shape: Partial<FleetOptions> = {},
    settings: object = {},
  ) {
    super();
    beforeAll(async () => {
      this.redis = await startNode();
      this.fleet = await startFleet({
        shards: SHARDS.length,
        replicas: 0,
        sentinels: 0,
        nodeConfig,
        ...shape,
      });
      this.proxy = await openProxy({ ...configFor(this.fleet), ...settings });
    });
    afterAll(async () => {
      await this.proxy?.close();
      await Promise.all([this.fleet?.stop(), this.redis?.stop()]);
    });
  }

  get masters(): LocalNode[] {
    return this.fleet.shards.map(({ nodes }) => nodes[0]!);
  }

  node(shard: number): LocalNode {
    return this.masters[shard]!;
  }

  /** Returns an unused hash tag of that shard, which also serves as a key. */
  tagOn(shard: number): string {
    return `{${this.proxy.keyOn(shard, `tag${this.tags++}`)}}`;
  }

  /** Returns a tag for each of the default three shards. */
  tagPerShard(): [string, string, string] {
    return [this.tagOn(0), this.tagOn(1), this.tagOn(2)];
  }

  /** Sends a command to each master directly, and returns the replies. */
  askMasters(name: string, ...words: Word[]): Promise<unknown[]> {
    return Promise.all(this.masters.map((master) => master.call(name, ...words)));
  }

  /** Returns the lines of CLIENT LIST that match, from all masters unless nodes are given. */
  links(pattern: RegExp, nodes = this.masters): Promise<string[]> {
    return clientsMatching(nodes, pattern);
  }

  /** Waits until that many commands are blocked, on the masters and the plain Redis together. */
  blocked(count: number): Promise<void> {
    return untilBlockedOn([...this.masters, this.redis], count);
  }
}

/** This is like ProxyAndRedis, but over a Redis Cluster with one replica for each master. */
export class ClusterProxyAndRedis extends RedisComparison {
  fleet!: ClusterShards;

  constructor(settings: object = {}) {
    super();
    beforeAll(async () => {
      this.redis = await startNode();
      this.fleet = await ClusterShards.start({
        masters: SHARDS.length,
        replicas: 1,
        nodeTimeoutMs: 60_000,
      });
      this.proxy = await openProxy({ ...this.fleet.config, ...settings });
    });
    afterAll(async () => {
      await this.proxy?.close();
      await Promise.all([this.fleet?.stop(), this.redis?.stop()]);
    });
  }
}
