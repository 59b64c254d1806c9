import { describe, expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../../src/io/address.js';
import { startNode } from '../../../src/operations/local-fleet/fleet.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { Connection } from '../../support/connection.js';
import { homesUnder } from '../../support/keys.js';
import { clientsOf, keysOn, recordOn } from '../../support/nodes.js';
import { openRelay } from '../../support/relay.js';
import {
  kill,
  runReshard,
  setUpReshard,
  SLOW_RATE,
  spawnReshard,
  type ReshardSetup,
} from '../../support/reshard.js';

async function expectRefusal(setup: ReshardSetup, reason: RegExp, to: object = setup.next) {
  await expect(runReshard(setup.old, to)).rejects.toThrow(reason);
  for (const master of setup.masters.filter(({ live }) => live)) {
    expect(await recordOn(master)).toBeNull();
  }
}

describe('before it changes anything, a reshard refuses', () => {
  it('a shard that is unreachable, with status 1', async () => {
    const { old, next, target, source } = await setUpReshard();
    await target.kill();
    const { status, stderr } = await spawnReshard(old, next).finished;
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/^error: unreachable: shard "shard-2"/),
    ]);
    expect(await recordOn(source)).toBeNull();
  });

  it('a new shard that holds a key, in any database', async () => {
    const setup = await setUpReshard();
    await setup.target.call('SET', 'squatter', 1);
    await setup.target.call('MOVE', 'squatter', 5);
    await expectRefusal(
      setup,
      /"shard-2" holds other keys, such as "squatter" in database 5.*empty/,
    );
  });

  it('a stray key that the new layout would bring to light', async () => {
    const setup = await setUpReshard({ keys: 0 });
    const to = { ...setup.old, shards: setup.old.shards.slice(0, 1) };
    const stray = ['a', 'b', 'c', 'd', 'e', 'f'].find(
      (it) => homesUnder(setup.old)(it) === 'shard-1',
    );
    await setup.source.call('SET', stray!, 1);
    await expectRefusal(setup, /"shard-0" holds other keys.*bring it to light/, to);
  });

  it('a target that lacks the memory', async () => {
    const setup = await setUpReshard({ shards: 2 });
    await setup.source.call('SETRANGE', setup.moving[0]!, 6_000_000, 'x');
    await setup.target.call('CONFIG', 'SET', 'maxmemory', '4mb');
    await expectRefusal(setup, /"shard-1" lacks the memory.*under its maxmemory/);
  });

  it('a target that lacks a database', async () => {
    const setup = await setUpReshard({ shards: 2 });
    const small = await startNode({ nodeConfig: ['databases 2'] });
    onTestFinished(() => small.stop());
    await setup.source.call('MOVE', setup.moving[0]!, 5);
    const to = setup.via(setup.next, 1, small.address);
    await expectRefusal(setup, /database 5 of "shard-0" cannot be moved to shard "shard-1"/, to);
  });

  it('a target that cannot read the dumps', async () => {
    const setup = await setUpReshard({ shards: 2 });
    // The footer of a dump starts with its RDB version: this makes it one from a later Redis.
    const address = await openRelay(onTestFinished, setup.target.address, (near, far) => {
      far.pipe(near);
      near.on('data', (chunk: Buffer) => {
        const end = chunk.indexOf('\r\n$6\r\nABSTTL');
        if (end !== -1) chunk[end - 10] = 0xff;
        far.write(chunk);
      });
    });
    const to = setup.via(setup.next, 1, address);
    await expectRefusal(setup, /cannot be moved to shard "shard-1".*payload version/, to);
  });

  it('a layout that would part keys with one hash tag', async () => {
    const setup = await setUpReshard({ shards: 2, keys: 0 });
    await setup.source.call(
      'MSET',
      ...Array.from({ length: 40 }, (_, n) => [`{cart}:${n}`, n]).flat(),
    );
    const to = { ...setup.next, placement: 'jedis', hashTags: false };
    await expectRefusal(
      setup,
      /would part keys.*"\{cart\}:\d+" and "\{cart\}:\d+".*hashTags: true/,
      to,
    );
    expect(await runReshard(setup.old, { ...to, hashTags: true })).toContain('done in');
  });

  it('a name that means another server now', async () => {
    const setup = await setUpReshard();
    const to = setup.via(setup.old, 1, setup.target.address);
    await expectRefusal(setup, /the name "shard-1" has meant another server/, to);
  });

  it('a name that meant another server before', async () => {
    const { old, next, via, target } = await setUpReshard();
    const one = { ...old, shards: old.shards.slice(0, 1) };
    await runReshard(old, one);
    await expect(runReshard(one, via(old, 1, target.address))).rejects.toThrow(
      /"shard-1" has meant another/,
    );
    expect(await runReshard(one, next)).toContain('done in');
  });

  it('one server under two names', async () => {
    const setup = await setUpReshard();
    const { address } = setup.source;
    const alias = await openRelay(onTestFinished, address, (near, far) =>
      near.pipe(far).pipe(near),
    );
    await expectRefusal(
      setup,
      /"shard-0" and "shard-2" are the same server/,
      setup.via(setup.next, 2, alias),
    );
  });

  it('a shard of another fleet', async () => {
    const { old, next, masters } = await setUpReshard({ shards: 4, keys: 0 });
    const other = (...places: number[]) => ({
      shards: places.map((n) => ({
        name: `other-${n}`,
        address: formatAddress(masters[n]!.address),
      })),
    });
    await runReshard(other(2), other(2, 3));
    const first = (count: number) => ({ ...old, shards: next.shards.slice(0, count) });
    await expect(runReshard(first(2), first(3))).rejects.toThrow(
      /"shard-2" belongs to another fleet/,
    );
  });

  it('a record that only a new shard holds, and that contradicts --config', async () => {
    const setup = await setUpReshard();
    const { old, next, masters, target } = setup;
    const only = (...places: number[]) => ({ ...old, shards: places.map((n) => next.shards[n]) });
    await runReshard(old, only(0, 2));
    await runReshard(only(0, 2), only(0));
    await runReshard(only(0), old);
    for (const master of masters.slice(0, 2)) await master.call('DEL', RECORD_KEY);

    await expect(runReshard(old, next)).rejects.toThrow(
      /"shard-2" holds a layout record that says slots over shard-0,.*\n.*remove that record/,
    );
    await target.call('DEL', RECORD_KEY);
    await runReshard(old, next);
    await setup.expectKeysAt(next);
  });

  it('files that differ in a password, without showing it', async () => {
    const setup = await setUpReshard({ shards: 2 });
    const to = { ...setup.next, backend: { password: 'hunter2' } };
    await expectRefusal(setup, /^(?!.*hunter2)backend\.password differs between the two files/, to);
  });

  it('a proxy that places keys otherwise', async () => {
    const setup = await setUpReshard();
    await setup.proxy({ ...setup.old, placement: 'jedis' });
    await expect.poll(() => clientsOf(setup.source, 'keelway:probe')).toHaveLength(1);
    await expectRefusal(
      setup,
      /the proxy at 127\.0\.0\.1:\d+.*places keys otherwise than --config/,
    );
  });

  it('a proxy that is too old to follow', async () => {
    const setup = await setUpReshard();
    const link = await Connection.open(setup.source.address);
    onTestFinished(() => link.close());
    await link.call('CLIENT', 'SETNAME', 'keelway');
    await expectRefusal(setup, /on shard "shard-0", cannot follow a move: upgrade it/);
  });

  it('a proxy that keeps to another database of the same nodes', async () => {
    const setup = await setUpReshard();
    await setup.proxy({ ...setup.old, backend: { db: 3 } });
    await expect.poll(() => clientsOf(setup.source, 'keelway:probe')).toHaveLength(1);
    await expectRefusal(setup, /has its own backend\.db/);
  });

  it('masters whose clocks are apart', async () => {
    const setup = await setUpReshard({ shards: 2 });
    const address = await openRelay(onTestFinished, setup.target.address, (near, far) => {
      near.pipe(far);
      far.on('data', (chunk: Buffer) => {
        const later = (seconds: string) => String(Number(seconds) + 3600);
        near.write(
          chunk.toString('latin1').replace(/(?<=^\*2\r\n\$10\r\n)\d{10}/, later),
          'latin1',
        );
      });
    });
    const to = setup.via(setup.next, 1, address);
    await expectRefusal(setup, /clock of shard "shard-1" is \d+ ms ahead of that of "shard-0"/, to);
  });
});

describe('while a move is unfinished', () => {
  it('a second reshard refuses until the first is gone, and a third layout until it is over', async () => {
    const { old, next, underWay, expectKeysAt } = await setUpReshard();
    const first = spawnReshard(old, next, SLOW_RATE);
    await underWay();
    await expect(runReshard(old, next)).rejects.toThrow(
      /another reshard is running.*from 127\.0\.0\.1:\d+/,
    );
    await expect(runReshard(next, old)).rejects.toThrow(/another reshard is running/);
    await kill(first);
    await expect(runReshard(old, { ...next, placement: 'jedis' })).rejects.toThrow(
      /keys are still moving/,
    );
    expect(await runReshard(old, next)).toMatch(/^resuming a move/);
    await expectKeysAt(next);
  });

  it('exactly one goes on, of two that start together', async () => {
    const { old, next, expectKeysAt } = await setUpReshard();
    const outcomes = await Promise.allSettled([runReshard(old, next), runReshard(old, next)]);
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    await expectKeysAt(next);
  });
});

describe('a wrong or risky request', () => {
  it('is refused when --config does not find the keys, unless told to leave them', async () => {
    const setup = await setUpReshard();
    const [old, next] = [setup.old, setup.next].map((it) => ({ ...it, placement: 'ketama' }));
    await expect(runReshard(old!, next!)).rejects.toThrow(
      /of 300 keys are not where --config looks/,
    );
    expect(await recordOn(setup.source)).toBeNull();
    expect(await runReshard(old!, next!, { leavesStrays: true })).toContain(
      'neither layout looks for',
    );
  });

  it('parts the keys of a hash tag only when told to', async () => {
    const setup = await setUpReshard({ shards: 2, keys: 0 });
    await setup.source.call('MSET', ...Array.from({ length: 20 }, (_, n) => [`{t}${n}`, n]).flat());
    const next = { ...setup.next, placement: 'jedis' };
    await expect(runReshard(setup.old, next)).rejects.toThrow('--part-tags');
    await runReshard(setup.old, next, { partsTags: true });
    expect((await keysOn(setup.target)).length).toBeGreaterThan(0);
  });
});
