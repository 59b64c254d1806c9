import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { keysOn, recordOn } from '../../support/nodes.js';
import { openHoldingRelay as openGate } from '../../support/relay.js';
import {
  kill,
  runReshard as move,
  setUpReshard as stageMove,
  SLOW_RATE as CRAWL,
  spawnReshard as spawnMove,
} from '../../support/reshard.js';

describe('a reshard that is killed', () => {
  it.each([
    ['before every shard has the opening record', 1, /"epoch":1,/],
    ['between a dump and its restore', 2, /MULTI/],
    ['while keys are on both shards', 0, /\nUNLINK\r\n\$\d+\r\nkey:/],
    ['before any shard has the closing record', 0, /"epoch":2,/],
    ['before every shard has the closing record', 1, /"epoch":2,/],
  ])('%s leaves proxies serving, and the same command finishes', async (_, place, pattern) => {
    const stage = await stageMove();
    const gate = await openGate(stage.masters[place]!, pattern);
    const [old, next] = [stage.old, stage.next].map((it) => stage.via(it, place, gate.address));
    const client = await (await stage.proxy()).connect();
    const command = spawnMove(old!, next!);
    await gate.reached();
    await kill(command);

    const traffic = stage.traffic(client, stage.names.slice(0, 100));
    await traffic.round();
    await move(old!, next!);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(stage.next);
    for (const master of stage.masters) {
      expect(await recordOn(master)).toMatchObject({ epoch: 2, move: null });
    }
  });
});

describe('swapping the two files', () => {
  it('goes back midway, with the writes made meanwhile', async () => {
    const stage = await stageMove();
    const { old, next } = stage;
    const client = await (await stage.proxy()).connect();
    const command = spawnMove(old, next, CRAWL);
    await stage.underWay();
    const traffic = stage.traffic(client, stage.names.slice(0, 100));
    await traffic.round();
    await kill(command);
    expect(await move(next, old)).toMatch(/^reversing a move.*no longer in use: shard-2/s);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(old);
  });

  it('brings back no deleted key that was on both shards', async () => {
    const stage = await stageMove({ shards: 2 });
    const gate = await openGate(stage.source, /\nUNLINK\r\n\$\d+\r\nkey:/);
    const [old, next] = [stage.old, stage.next].map((it) => stage.via(it, 0, gate.address));
    const client = await (await stage.proxy()).connect();
    const command = spawnMove(old!, next!);
    await gate.reached();
    await kill(command);
    const [key] = await keysOn(stage.target);
    expect(await client.call('DEL', key!)).toBe(1);
    stage.model.delete(key!);
    await move(next!, old!);
    await stage.expectKeysAt(stage.old);
  });

  it('goes back afterwards, and then forward again', async () => {
    const stage = await stageMove();
    const { old, next } = stage;
    const traffic = stage.traffic(await (await stage.proxy()).connect(), stage.names.slice(0, 100));
    await move(old, next);
    await move(next, old);
    expect(await keysOn(stage.target)).toEqual([]);
    await move(old, next);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(next);
  });
});

describe("a slow courier's copy", () => {
  it.each([
    ['brings back no key that was deleted', [['DEL']], undefined],
    ['brings back no key that was flushed', [['FLUSHALL']], undefined],
    ['undoes no write', [['SET', 7]], 7],
  ] as const)('%s meanwhile', async (_, [[verb, ...rest]], value) => {
    const stage = await stageMove({ shards: 2, keys: 40 });
    const gate = await openGate(stage.target, /MULTI\r\n.*RESTORE\r\n\$\d+\r\nkey:/s);
    const key = stage.moving[0]!;
    const client = await (await stage.proxy()).connect();
    const moved = move(stage.old, stage.via(stage.next, 1, gate.address));
    await gate.reached();
    await client.call(verb, ...(verb === 'FLUSHALL' ? [] : [key, ...rest]));
    if (verb === 'FLUSHALL') stage.model.clear();
    if (value === undefined) stage.model.delete(key);
    else stage.model.set(key, value);
    gate.open();
    await moved;
    await stage.expectKeysAt(stage.next);
    await stage.expectServed(client);
  });
});

it('moves keys off a source that is over its maxmemory', async () => {
  const stage = await stageMove({ shards: 2, replicas: 1, sentinels: 1 });
  await stage.source.call('CONFIG', 'SET', 'maxmemory', 1);
  await expect(stage.source.call('SET', 'more', 1)).rejects.toThrow(/^OOM/);
  const client = await (await stage.proxy()).connect();
  const traffic = stage.traffic(client, stage.names.slice(0, 20), { isReadOnly: true });
  await move(stage.old, stage.next);
  expect(await traffic.stop()).toEqual([]);
  await stage.expectKeysAt(stage.next);
});

it('names a key that is too long for its target, and holds up no other', async () => {
  const stage = await stageMove({ shards: 2 });
  const big = stage.movingKey('big');
  await stage.source.call('SET', big, randomBytes(1_500_000));
  const limit = (bytes: string) => stage.target.call('CONFIG', 'SET', 'proto-max-bulk-len', bytes);
  const complaint = `the dump of "${big}" is 1.4 MiB, past the proto-max-bulk-len of shard "shard-1"`;
  await limit('1mb');
  await expect(move(stage.old, stage.next)).rejects.toThrow(complaint);
  expect(await recordOn(stage.source)).toBeNull();

  await stage.source.call('DEL', big);
  await limit('512mb');
  const first = spawnMove(stage.old, stage.next, CRAWL);
  await stage.underWay();
  await kill(first);
  await stage.source.call('SET', big, randomBytes(1_500_000));
  await limit('1mb');
  const client = await (await stage.proxy()).connect();
  const other = stage.moving.at(-1)!;
  expect(
    await client.pipeline([
      ['STRLEN', big],
      ['GET', other],
    ]),
  ).toEqual([{ message: expect.stringContaining(complaint) }, String(stage.model.get(other))]);
  await expect(move(stage.old, stage.next)).rejects.toThrow(complaint);
  await limit('512mb');
  await move(stage.old, stage.next);
  expect(await client.call('STRLEN', big)).toBe(1_500_000);
});

it('says which shard it is waiting for', async () => {
  const stage = await stageMove({ shards: 2 });
  const { output } = spawnMove(stage.old, stage.next, ['--rate', '20']);
  await stage.underWay();
  await stage.target.kill();
  await expect
    .poll(() => output.stdout)
    .toMatch(/waiting up to 60 s for shard "shard-1".*ECONNREFUSED/);
});
