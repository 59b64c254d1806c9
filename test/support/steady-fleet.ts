// A proxy over three masters that never fail, and a plain Redis to compare it with.

import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import type { Address } from '../../src/io/address.js';
import { startFleet, startNode } from '../../src/operations/local-fleet/fleet.js';
import type { Fleet, LocalNode, StandaloneNode } from '../../src/operations/local-fleet/fleet.js';
import { command } from '../../src/resp/encode.js';
import { Connection } from './connection.js';
import { configFor, openProxy, type TestProxy } from './proxy.js';
import { openDirect } from './server.js';

export const SHARDS = [0, 1, 2];
export const PROTOCOLS = [2, 3] as const;

/** Pipelines commands whose words are between single spaces, and waits for no reply. */
export function send(client: Connection, ...lines: string[]): void {
  client.socket.write(Buffer.concat(lines.map((line) => command(line.split(' ')))));
}

/** The bytes of the next frames, one character each. */
export function frames(client: Connection, count: number): Promise<string[]> {
  return Promise.all(
    Array.from({ length: count }, async () => (await client.nextFrame()).toString('latin1')),
  );
}

export function replies(client: Connection, count: number) {
  return Promise.all(Array.from({ length: count }, () => client.next()));
}

export function exchange(client: Connection, ...lines: string[]): Promise<string[]> {
  send(client, ...lines);
  return frames(client, lines.length);
}

/** Lasts for the file that creates it. */
export class SteadyFleet {
  fleet!: Fleet;
  proxy!: TestProxy;
  private redis!: StandaloneNode;
  private tags = 0;

  constructor(nodeConfig: readonly string[] = []) {
    beforeAll(async () => {
      this.redis = await startNode({ nodeConfig });
      this.fleet = await startFleet({ shards: 3, replicas: 0, sentinels: 0, nodeConfig });
      this.proxy = await openProxy(configFor(this.fleet));
    });
    afterAll(async () => {
      await this.proxy?.close();
      await Promise.all([this.fleet?.stop(), this.redis?.stop()]);
    });
  }

  get masters(): LocalNode[] {
    return this.fleet.shards.map(({ nodes }) => nodes[0]!);
  }

  /** An unused hash tag of that shard, which also serves as a key. */
  keyOn(shard: number): string {
    return `{${this.proxy.keyOn(shard, `tag${this.tags++}`)}}`;
  }

  /** A client for the current test. */
  async connect(protocol = 2, address: Address = this.proxy.address): Promise<Connection> {
    const client = await (address === this.redis.address
      ? openDirect(address)
      : Connection.open(address));
    onTestFinished(() => client.close());
    if (protocol === 3) await client.call('HELLO', 3);
    return client;
  }

  /** The lines of CLIENT LIST that match, over all masters. */
  async links(pattern: RegExp, nodes = this.masters): Promise<string[]> {
    const lists = await Promise.all(nodes.map((node) => node.call('CLIENT', 'LIST')));
    return lists.flatMap((list) => String(list).split('\n')).filter((line) => pattern.test(line));
  }

  /** Waits until that many commands are blocked, on the masters and the plain Redis together. */
  async blocked(count: number): Promise<void> {
    const nodes = [...this.masters, this.redis];
    await expect.poll(() => this.links(/ flags=\w*b/, nodes)).toHaveLength(count);
  }

  /** Plays a scene on the plain Redis and then on the proxy, and expects the same from both. */
  async expectSame(
    protocol: number,
    scene: (client: Connection, other: Connection) => Promise<unknown>,
  ): Promise<void> {
    const play = async (address: Address) =>
      scene(await this.connect(protocol, address), await this.connect(protocol, address));
    const expected = await play(this.redis.address);
    expect(await play(this.proxy.address)).toEqual(expected);
  }
}
