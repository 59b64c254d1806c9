// Compares the `ketama` and `modulo` placements with where the real twemproxy writes keys.

import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../src/operations/local-fleet/sandbox.js';
import {
  createPlacement,
  HASH_NAMES,
  type PlacementOptions,
} from '../../src/placement/placement.js';
import { sampleKeys } from './sample-keys.js';

const MOST_SHARDS = 32;
const KEYS = sampleKeys(3000);
const PLAIN_CLIENT = { protocol: 2, enableReadyCheck: false, disableClientInfo: true } as const;
// Debian installs twemproxy outside an ordinary user's PATH.
const nutcracker = ['nutcracker', '/usr/sbin/nutcracker'].find(
  (command) => spawnSync(command, ['--version']).error === undefined,
);

const named = (...names: string[]) => names.map((name) => ({ name, weight: 1 }));
const weighted = (...weights: number[]) =>
  weights.map((weight, i) => ({ name: `cache-${i}`, weight }));

describe.skipIf(!nutcracker && !process.env.CI)('beside twemproxy', () => {
  let fleet: Fleet | undefined;
  let nodes: Redis[] = [];

  beforeAll(async () => {
    if (!nutcracker) throw new Error('CI needs twemproxy: apt-get install nutcracker');
    fleet = await startFleet({ shards: MOST_SHARDS, replicas: 0, sentinels: 0 });
    nodes = fleet.shards.map((shard) => new Redis({ ...shard.nodes[0]!.address, ...PLAIN_CLIENT }));
  });

  afterAll(async () => {
    for (const node of nodes) node.disconnect();
    await fleet?.stop();
  });

  const addressOf = (shard: number) => fleet!.shards[shard]!.nodes[0]!.address;

  /** A shard that is named after its address stands for a server without a name. */
  async function startTwemproxy(options: PlacementOptions): Promise<Redis> {
    const { placement, hash = 'fnv1a_64', hashTags, hashTagDelimiters = '{}', shards } = options;
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.close());
    const host = '127.0.0.1';
    const port = await sandbox.reservePort(host);
    const statsPort = await sandbox.reservePort(host);
    const file = join(sandbox.directory, 'nutcracker.yml');
    const lines = [
      'pool:',
      `  listen: ${host}:${port}`,
      '  redis: true',
      `  hash: ${hash}`,
      `  distribution: ${placement === 'modulo' ? 'modula' : 'ketama'}`,
      ...(hashTags ? [`  hash_tag: ${JSON.stringify(hashTagDelimiters)}`] : []),
      '  servers:',
      ...shards.map(({ name, weight }, i) => {
        const server = `${formatAddress(addressOf(i))}:${weight}`;
        return `    - ${name === formatAddress(addressOf(i)) ? server : `${server} ${name}`}`;
      }),
    ];
    writeFileSync(file, `${lines.join('\n')}\n`);
    sandbox.spawn(nutcracker!, ['-c', file, '-a', host, '-s', String(statsPort)]);
    const client = new Redis({ host, port, ...PLAIN_CLIENT, retryStrategy: () => 10 });
    // Connections are refused until twemproxy listens.
    client.on('error', () => undefined);
    onTestFinished(() => client.disconnect());
    await expect.poll(() => client.status).toBe('ready');
    return client;
  }

  /** Writes every key through twemproxy, and lists those that Keelway would seek elsewhere. */
  async function misplacedKeys(options: PlacementOptions): Promise<string[]> {
    await Promise.all(nodes.map((node) => node.flushall()));
    const twemproxy = await startTwemproxy(options);
    await Promise.all(KEYS.map((key) => twemproxy.set(key, '1')));
    const stored = await Promise.all(nodes.map((node) => node.keysBuffer('*')));
    expect(stored.flat()).toHaveLength(KEYS.length);
    const { shardOf } = createPlacement(options);
    return stored
      .flatMap((keys, shard) => keys.filter((key) => shardOf(key, 0, key.length) !== shard))
      .map((key) => key.toString('latin1'));
  }

  describe.each(['ketama', 'modulo'] as const)('%s finds every key', (placement) => {
    // With 25 shards, float32 rounding gives each one fewer points than exact arithmetic would.
    it.each([1, 2, 3, 5, 7, 10, 11, 16, 25, 29, 31, MOST_SHARDS])('on %i shards', async (count) => {
      const shards = weighted(...Array<number>(count).fill(1));
      expect(await misplacedKeys({ placement, hashTags: true, shards })).toEqual([]);
    });

    it.each([
      ['small weights', weighted(1, 2, 3)],
      ['weights that round in float32', weighted(1, 1, 18, 4, 1)],
      ['a weight too small for any point on the ring', weighted(1000, 1, 999)],
      ['names of differing length, out of order', named('b10', 'b9', 'a100', 'z', 'B9', '007')],
      ['names outside ASCII', named('é', 'zz', '订单', 'abcdef', 'abc')],
      ['very long names', named('a'.repeat(100), 'b'.repeat(270), 'c'.repeat(300))],
    ])('with %s', async (_, shards) => {
      expect(await misplacedKeys({ placement, hashTags: true, shards })).toEqual([]);
    });

    it('of unnamed servers, given their addresses as names', async () => {
      const shards = named(...[0, 1, 2].map((i) => formatAddress(addressOf(i))));
      expect(await misplacedKeys({ placement, hashTags: true, shards })).toEqual([]);
    });

    it.each(HASH_NAMES)('with the hash %s', async (hash) => {
      // The weights add up to a prime, so under `modulo` every bit of the hash counts.
      const shards = weighted(1, 2, 1, 3, 1, 2, 3);
      expect(await misplacedKeys({ placement, hash, hashTags: true, shards })).toEqual([]);
    });

    it.each(['::', '}{', ':}', 'e:', 'é'])('with tags in %s', async (hashTagDelimiters) => {
      const options = { placement, hashTags: true, hashTagDelimiters, shards: weighted(1, 2, 2) };
      expect(await misplacedKeys(options)).toEqual([]);
    });

    it('of a pool without hash tags', async () => {
      const shards = weighted(1, 2, 1, 1);
      expect(await misplacedKeys({ placement, hashTags: false, shards })).toEqual([]);
    });
  });
});
