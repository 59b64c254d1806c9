import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { keysOn, recordOn } from '../../support/nodes.js';
import { openHoldingRelay } from '../../support/relay.js';
import { kill, runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../../support/reshard.js';

describe('a reshard that is killed', () => {
  it.each([
    ['before every shard has the opening record', 1, /"epoch":1,/],
    ['between a dump and its restore', 2, /MULTI/],
    ['while keys are on both shards', 0, /\nUNLINK\r\n\$\d+\r\nkey:/],
    ['before any shard has the closing record', 0, /"epoch":2,/],
    ['before every shard has the closing record', 1, /"epoch":2,/],
  ])('%s leaves proxies serving, and the same command finishes', async (_, place, pattern) => {
    const setup = await setUpReshard();
    const gate = await openHoldingRelay(setup.masters[place]!, pattern);
    const [old, next] = [setup.old, setup.next].map((it) => setup.via(it, place, gate.address));
    const client = await (await setup.proxy()).connect();
    const command = spawnReshard(old!, next!);
    await gate.reached();
    await kill(command);

    const traffic = setup.traffic(client, setup.names.slice(0, 100));
    await traffic.round();
    await runReshard(old!, next!);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(setup.next);
    for (const master of setup.masters) {
      expect(await recordOn(master)).toMatchObject({ epoch: 2, move: null });
    }
  });
});

describe('swapping the two files', () => {
  it('goes back midway, with the writes made meanwhile', async () => {
    const setup = await setUpReshard();
    const { old, next } = setup;
    const client = await (await setup.proxy()).connect();
    const command = spawnReshard(old, next, SLOW_RATE);
    await setup.underWay();
    const traffic = setup.traffic(client, setup.names.slice(0, 100));
    await traffic.round();
    await kill(command);
    expect(await runReshard(next, old)).toMatch(/^reversing a move.*no longer in use: shard-2/s);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(old);
  });

  it('brings back no deleted key that was on both shards', async () => {
    const setup = await setUpReshard({ shards: 2 });
    const gate = await openHoldingRelay(setup.source, /\nUNLINK\r\n\$\d+\r\nkey:/);
    const [old, next] = [setup.old, setup.next].map((it) => setup.via(it, 0, gate.address));
    const client = await (await setup.proxy()).connect();
    const command = spawnReshard(old!, next!);
    await gate.reached();
    await kill(command);
    const [key] = await keysOn(setup.target);
    expect(await client.call('DEL', key!)).toBe(1);
    setup.model.delete(key!);
    await runReshard(next!, old!);
    await setup.expectKeysAt(setup.old);
  });

  it('goes back afterwards, and then forward again', async () => {
    const setup = await setUpReshard();
    const { old, next } = setup;
    const traffic = setup.traffic(await (await setup.proxy()).connect(), setup.names.slice(0, 100));
    await runReshard(old, next);
    await runReshard(next, old);
    expect(await keysOn(setup.target)).toEqual([]);
    await runReshard(old, next);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(next);
  });
});

describe("a slow courier's copy", () => {
  it.each([
    ['brings back no key that was deleted', [['DEL']], undefined],
    ['brings back no key that was flushed', [['FLUSHALL']], undefined],
    ['undoes no write', [['SET', 7]], 7],
  ] as const)('%s meanwhile', async (_, [[verb, ...rest]], value) => {
    const setup = await setUpReshard({ shards: 2, keys: 40 });
    const gate = await openHoldingRelay(setup.target, /MULTI\r\n.*RESTORE\r\n\$\d+\r\nkey:/s);
    const key = setup.moving[0]!;
    const client = await (await setup.proxy()).connect();
    const moved = runReshard(setup.old, setup.via(setup.next, 1, gate.address));
    await gate.reached();
    await client.call(verb, ...(verb === 'FLUSHALL' ? [] : [key, ...rest]));
    if (verb === 'FLUSHALL') setup.model.clear();
    if (value === undefined) setup.model.delete(key);
    else setup.model.set(key, value);
    gate.open();
    await moved;
    await setup.expectKeysAt(setup.next);
    await setup.expectServed(client);
  });
});

it('moves keys off a source that is over its maxmemory', async () => {
  const setup = await setUpReshard({ shards: 2, replicas: 1, sentinels: 1 });
  await setup.source.call('CONFIG', 'SET', 'maxmemory', 1);
  await expect(setup.source.call('SET', 'more', 1)).rejects.toThrow(/^OOM/);
  const client = await (await setup.proxy()).connect();
  const traffic = setup.traffic(client, setup.names.slice(0, 20), { isReadOnly: true });
  await runReshard(setup.old, setup.next);
  expect(await traffic.stop()).toEqual([]);
  await setup.expectKeysAt(setup.next);
});

it('names a key that is too long for its target, and holds up no other', async () => {
  const setup = await setUpReshard({ shards: 2 });
  const big = setup.movingKey('big');
  await setup.source.call('SET', big, randomBytes(1_500_000));
  const limit = (bytes: string) => setup.target.call('CONFIG', 'SET', 'proto-max-bulk-len', bytes);
  const complaint = `the dump of "${big}" is 1.4 MiB, past the proto-max-bulk-len of shard "shard-1"`;
  await limit('1mb');
  await expect(runReshard(setup.old, setup.next)).rejects.toThrow(complaint);
  expect(await recordOn(setup.source)).toBeNull();

  await setup.source.call('DEL', big);
  await limit('512mb');
  const first = spawnReshard(setup.old, setup.next, SLOW_RATE);
  await setup.underWay();
  await kill(first);
  await setup.source.call('SET', big, randomBytes(1_500_000));
  await limit('1mb');
  const client = await (await setup.proxy()).connect();
  const other = setup.moving.at(-1)!;
  expect(
    await client.pipeline([
      ['STRLEN', big],
      ['GET', other],
    ]),
  ).toEqual([{ message: expect.stringContaining(complaint) }, String(setup.model.get(other))]);
  await expect(runReshard(setup.old, setup.next)).rejects.toThrow(complaint);
  await limit('512mb');
  await runReshard(setup.old, setup.next);
  expect(await client.call('STRLEN', big)).toBe(1_500_000);
});

it('says which shard it is waiting for', async () => {
  const setup = await setUpReshard({ shards: 2 });
  const { output } = spawnReshard(setup.old, setup.next, ['--rate', '20']);
  await setup.underWay();
  await setup.target.kill();
  await expect
    .poll(() => output.stdout)
    .toMatch(/waiting up to 60 s for shard "shard-1".*ECONNREFUSED/);
});
