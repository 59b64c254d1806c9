// Reshards between hashes, tag delimiters and named jedis shards, and with shards on Unix sockets.

import { dirname, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { startNode } from '../../../src/operations/local-fleet/fleet.js';
import { firstKeyWhere, homesUnder, keysNamed } from '../../support/keys.js';
import { keysOn } from '../../support/nodes.js';
import { proxyWith } from '../../support/proxy.js';
import { openRelay } from '../../support/relay.js';
import { runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../../support/reshard.js';
import { scratchFile } from '../../support/scratch-file.js';

const BRACKETS = { placement: 'ketama', hash: 'murmur', hashTagDelimiters: '[]' };

it('moves keys from one placement to the next under traffic', async () => {
  const setup = await setUpReshard({ settings: BRACKETS });
  const traffic = setup.traffic(await (await setup.proxy()).connect(), setup.names);
  const { shards } = setup.next;
  let from: object = setup.old;
  for (const rule of [
    { ...BRACKETS, hash: 'jenkins' },
    { placement: 'jedis-named-2.9', hash: 'md5' },
    { placement: 'slots' },
  ]) {
    const to = { shards, ...rule };
    expect(await runReshard(from, to)).toContain('done in');
    await traffic.round();
    from = to;
  }
  expect(await traffic.stop()).toEqual([]);
  await setup.expectKeysAt(from);
});

it("brings along the keys that share a script's tag", async () => {
  const setup = await setUpReshard({ settings: BRACKETS, keys: 3000 });
  const [oldHome, newHome] = [homesUnder(setup.old), homesUnder(setup.next)];
  const tag = `[${firstKeyWhere('queue', (it) => oldHome(it) !== newHome(it))}]`;
  const siblings = keysNamed(`jobs${tag}`, 20);
  const client = await (await setup.proxy()).connect();
  await client.call('MSET', ...siblings.flatMap((key) => [key, 1]));
  spawnReshard(setup.old, setup.next, SLOW_RATE);
  await setup.underWay();

  const script =
    "local n = 0 for i = 0, 19 do n = n + redis.call('EXISTS', 'jobs' .. KEYS[1] .. ':' .. i) end return n";
  expect(await client.call('EVAL', script, 1, tag)).toBe(20);
});

it('refuses other delimiters that would part the keys of a tag', async () => {
  const setup = await setUpReshard({ settings: BRACKETS, keys: 0 });
  const client = await (await setup.proxy()).connect();
  await client.call('MSET', ...keysNamed('[cart]', 20).flatMap((key) => [key, 1]));
  await expect(runReshard(setup.old, { ...setup.old, hashTagDelimiters: '{}' })).rejects.toThrow(
    /would part keys that share a hash tag.* hashTagDelimiters: "\[\]"/,
  );
});

it("uses the layout's delimiters for SORT's patterns and in CROSSSLOT's advice", async () => {
  const setup = await setUpReshard({ settings: BRACKETS, keys: 0 });
  const client = await (await setup.proxy()).connect();
  await client.call('RPUSH', '[a]ids', 1, 2);
  await client.call('MSET', '[a]weight:1', 9, '[a]weight:2', 3);
  expect(await client.call('SORT', '[a]ids', 'BY', '[a]weight:*')).toEqual(['2', '1']);
  const homeOf = homesUnder(setup.old);
  const beside = firstKeyWhere('ids', (key) => homeOf(key) === homeOf('{a}weight:*'));
  expect(await client.raw('SORT', beside, 'BY', '{a}weight:*')).toMatch(/^-/);
  const apart = firstKeyWhere('{a}', (key) => homeOf(key) !== homeOf('{a}'));
  expect(await client.raw('RENAME', '{a}', apart)).toContain(
    'as in [user:1]:cart and [user:1]:orders',
  );
});

it('adds and removes shards on Unix sockets, which a proxy finds in the record', async () => {
  const directory = dirname(scratchFile(''));
  const paths = [0, 1].map((n) => join(directory, `${n}.sock`));
  const nodes = await Promise.all(
    paths.map((path) => startNode({ nodeConfig: [`unixsocket ${path}`] })),
  );
  for (const node of nodes) onTestFinished(() => node.stop());
  const [first, second] = paths.map((path) => ({ name: `${path}:`, address: path }));
  const [old, both, last] = [[first], [first, second], [second]].map((shards) => ({
    placement: 'modulo',
    shards,
  }));
  const keys = keysNamed('key', 100);
  const client = await (await proxyWith(old!)).connect();
  await client.call('MSET', ...keys.flatMap((key) => [key, key]));

  await runReshard(old!, both!);
  expect(await client.call('MGET', ...keys)).toEqual(keys);
  await runReshard(both!, last!);
  expect(await client.call('MGET', ...keys)).toEqual(keys);
  expect(await keysOn(nodes[1]!)).toEqual(keys.toSorted());
});

it('refuses a shard on a Unix socket while a proxy runs on another machine', async () => {
  const setup = await setUpReshard();
  const path = join(dirname(scratchFile('')), 'redis.sock');
  const node = await startNode({ nodeConfig: [`unixsocket ${path}`] });
  onTestFinished(() => node.stop());
  const next = { ...setup.old, shards: [...setup.old.shards, { name: 'local', address: path }] };
  const relay = await openRelay(onTestFinished, setup.source.address, (near, far) => {
    near.pipe(far);
    // On loopback every client has the same address, so the relay changes that of the probes.
    far.on('data', (chunk: Buffer) => {
      const text = chunk.toString('latin1');
      near.write(text.replace(/ addr=127.0.0.1(?=.*keelway:probe)/g, ' addr=10.20.0.7'), 'latin1');
    });
  });
  await setup.expectServed(await (await setup.proxy()).connect());
  const [from, to] = [setup.old, next].map((it) => setup.via(it, 0, relay));

  await expect(runReshard(from, to)).rejects.toThrow(/10.20.0.7.* another machine.*"local"/);
  expect(await runReshard(setup.old, next)).toContain('done in');
});
