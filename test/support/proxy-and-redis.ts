// A proxy over a fleet, by default of three shards, beside one plain Redis, for the same commands.

import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { startFleet, startNode } from '../../src/operations/local-fleet/fleet.js';
import type {
  Fleet,
  FleetOptions,
  StandaloneNode,
} from '../../src/operations/local-fleet/fleet.js';
import type { Protocol } from '../../src/resp/bytes.js';
import { command, type Word } from '../../src/resp/encode.js';
import { ClusterShards } from '../tools/drill/cluster-shards.js';
import type { Connection } from './connection.js';
import { configFor, openProxy, type TestProxy } from './proxy.js';
import { openDirect } from './server.js';

export const SHARDS = [0, 1, 2];
export const PROTOCOLS = [2, 3] as const;

/** Words between single spaces, or a list when a word has spaces of its own. */
export type Line = string | readonly Word[];

/** The replies' bytes, one character each. */
export function rawReplies(connection: Connection, lines: readonly Line[]): Promise<string[]> {
  const requests = lines.map((link) => command(typeof link === 'string' ? link.split(' ') : link));
  connection.socket.write(Buffer.concat(requests));
  return Promise.all(lines.map(async () => (await connection.nextFrame()).toString('latin1')));
}

export abstract class Pair {
  redis!: StandaloneNode;
  proxy!: TestProxy;

  /** A connection to each, for the current test. */
  async connect(protocol: Protocol = 2) {
    const [client, direct] = [await this.proxy.connect(), await openDirect(this.redis.address)];
    onTestFinished(() => [client, direct].forEach((connection) => connection.close()));
    if (protocol === 3) await Promise.all([client.call('HELLO', 3), direct.call('HELLO', 3)]);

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
}

/** Lasts for the file or `describe` block that creates it. */
export class Twins extends Pair {
  fleet!: Fleet;
  private tags = 0;

  constructor(nodeConfig: readonly string[] = [], shape: Partial<FleetOptions> = {}) {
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
      this.proxy = await openProxy(configFor(this.fleet));
    });
    afterAll(async () => {
      await this.proxy?.close();
      await Promise.all([this.fleet?.stop(), this.redis?.stop()]);
    });
  }

  node(shard: number) {
    return this.fleet.shards[shard]!.nodes[0]!;
  }

  /** An unused hash tag of that shard, which also serves as a key. */
  tagOn(shard: number): string {
    return `{${this.proxy.keyOn(shard, `tag${this.tags++}`)}}`;
  }

  /** A tag for each of the default three shards. */
  tagPerShard(): [string, string, string] {
    return [this.tagOn(0), this.tagOn(1), this.tagOn(2)];
  }

  /** Each master's reply, asked without the proxy. */
  askMasters(name: string, ...words: Word[]): Promise<unknown[]> {
    return Promise.all(this.fleet.shards.map((_, n) => this.node(n).call(name, ...words)));
  }
}

/** The same over a Redis Cluster with one replica for each master. */
export class ClusterTwins extends Pair {
  fleet!: ClusterShards;

  constructor() {
    super();
    beforeAll(async () => {
      this.redis = await startNode();
      this.fleet = await ClusterShards.start({
        masters: SHARDS.length,
        replicas: 1,
        nodeTimeoutMs: 60_000,
      });
      this.proxy = await openProxy(this.fleet.config);
    });
    afterAll(async () => {
      await this.proxy?.close();
      await Promise.all([this.fleet?.stop(), this.redis?.stop()]);
    });
  }
}
