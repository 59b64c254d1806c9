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
  runReshard as move,
  setUpReshard as stageMove,
  SLOW_RATE as CRAWL,
  spawnReshard as spawnMove,
  type ReshardSetup as MoveStage,
} from '../../support/reshard.js';

async function expectRefusal(stage: MoveStage, reason: RegExp, to: object = stage.next) {
  await expect(move(stage.old, to)).rejects.toThrow(reason);
  for (const master of stage.masters.filter(({ live }) => live)) {
    expect(await recordOn(master)).toBeNull();
  }
}

describe('before it changes anything, a reshard refuses', () => {
  it('a shard that is unreachable, with status 1', async () => {
    const { old, next, target, source } = await stageMove();
    await target.kill();
    const { status, stderr } = await spawnMove(old, next).finished;
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/^error: unreachable: shard "shard-2"/),
    ]);
    expect(await recordOn(source)).toBeNull();
  });

  it('a new shard that holds a key, in any database', async () => {
    const stage = await stageMove();
    await stage.target.call('SET', 'squatter', 1);
    await stage.target.call('MOVE', 'squatter', 5);
    await expectRefusal(
      stage,
      /"shard-2" holds other keys, such as "squatter" in database 5.*empty/,
    );
  });

  it('a stray key that the new layout would bring to light', async () => {
    const stage = await stageMove({ keys: 0 });
    const to = { ...stage.old, shards: stage.old.shards.slice(0, 1) };
    const stray = ['a', 'b', 'c', 'd', 'e', 'f'].find(
      (it) => homesUnder(stage.old)(it) === 'shard-1',
    );
    await stage.source.call('SET', stray!, 1);
    await expectRefusal(stage, /"shard-0" holds other keys.*bring it to light/, to);
  });

  it('a target that lacks the memory', async () => {
    const stage = await stageMove({ shards: 2 });
    await stage.source.call('SETRANGE', stage.moving[0]!, 6_000_000, 'x');
    await stage.target.call('CONFIG', 'SET', 'maxmemory', '4mb');
    await expectRefusal(stage, /"shard-1" lacks the memory.*under its maxmemory/);
  });

  it('a target that lacks a database', async () => {
    const stage = await stageMove({ shards: 2 });
    const small = await startNode({ nodeConfig: ['databases 2'] });
    onTestFinished(() => small.stop());
    await stage.source.call('MOVE', stage.moving[0]!, 5);
    const to = stage.via(stage.next, 1, small.address);
    await expectRefusal(stage, /database 5 of "shard-0" cannot be moved to shard "shard-1"/, to);
  });

  it('a target that cannot read the dumps', async () => {
    const stage = await stageMove({ shards: 2 });
    // The footer of a dump starts with its RDB version: this makes it one from a later Redis.
    const address = await openRelay(onTestFinished, stage.target.address, (near, far) => {
      far.pipe(near);
      near.on('data', (chunk: Buffer) => {
        const end = chunk.indexOf('\r\n$6\r\nABSTTL');
        if (end !== -1) chunk[end - 10] = 0xff;
        far.write(chunk);
      });
    });
    const to = stage.via(stage.next, 1, address);
    await expectRefusal(stage, /cannot be moved to shard "shard-1".*payload version/, to);
  });

  it('a layout that would part keys with one hash tag', async () => {
    const stage = await stageMove({ shards: 2, keys: 0 });
    await stage.source.call(
      'MSET',
      ...Array.from({ length: 40 }, (_, n) => [`{cart}:${n}`, n]).flat(),
    );
    const to = { ...stage.next, placement: 'jedis', hashTags: false };
    await expectRefusal(
      stage,
      /would part keys.*"\{cart\}:\d+" and "\{cart\}:\d+".*hashTags: true/,
      to,
    );
    expect(await move(stage.old, { ...to, hashTags: true })).toContain('done in');
  });

  it('a name that means another server now', async () => {
    const stage = await stageMove();
    const to = stage.via(stage.old, 1, stage.target.address);
    await expectRefusal(stage, /the name "shard-1" has meant another server/, to);
  });

  it('a name that meant another server before', async () => {
    const { old, next, via, target } = await stageMove();
    const one = { ...old, shards: old.shards.slice(0, 1) };
    await move(old, one);
    await expect(move(one, via(old, 1, target.address))).rejects.toThrow(
      /"shard-1" has meant another/,
    );
    expect(await move(one, next)).toContain('done in');
  });

  it('one server under two names', async () => {
    const stage = await stageMove();
    const { address } = stage.source;
    const alias = await openRelay(onTestFinished, address, (near, far) =>
      near.pipe(far).pipe(near),
    );
    await expectRefusal(
      stage,
      /"shard-0" and "shard-2" are the same server/,
      stage.via(stage.next, 2, alias),
    );
  });

  it('a shard of another fleet', async () => {
    const { old, next, masters } = await stageMove({ shards: 4, keys: 0 });
    const other = (...places: number[]) => ({
      shards: places.map((n) => ({
        name: `other-${n}`,
        address: formatAddress(masters[n]!.address),
      })),
    });
    await move(other(2), other(2, 3));
    const first = (count: number) => ({ ...old, shards: next.shards.slice(0, count) });
    await expect(move(first(2), first(3))).rejects.toThrow(/"shard-2" belongs to another fleet/);
  });

  it('a record that only a new shard holds, and that contradicts --config', async () => {
    const stage = await stageMove();
    const { old, next, masters, target } = stage;
    const only = (...places: number[]) => ({ ...old, shards: places.map((n) => next.shards[n]) });
    await move(old, only(0, 2));
    await move(only(0, 2), only(0));
    await move(only(0), old);
    for (const master of masters.slice(0, 2)) await master.call('DEL', RECORD_KEY);

    await expect(move(old, next)).rejects.toThrow(
      /"shard-2" holds a layout record that says slots over shard-0,.*\n.*remove that record/,
    );
    await target.call('DEL', RECORD_KEY);
    await move(old, next);
    await stage.expectKeysAt(next);
  });

  it('files that differ in a password, without showing it', async () => {
    const stage = await stageMove({ shards: 2 });
    const to = { ...stage.next, backend: { password: 'hunter2' } };
    await expectRefusal(stage, /^(?!.*hunter2)backend\.password differs between the two files/, to);
  });

  it('a proxy that places keys otherwise', async () => {
    const stage = await stageMove();
    await stage.proxy({ ...stage.old, placement: 'jedis' });
    await expect.poll(() => clientsOf(stage.source, 'keelway:probe')).toHaveLength(1);
    await expectRefusal(
      stage,
      /the proxy at 127\.0\.0\.1:\d+.*places keys otherwise than --config/,
    );
  });

  it('a proxy that is too old to follow', async () => {
    const stage = await stageMove();
    const link = await Connection.open(stage.source.address);
    onTestFinished(() => link.close());
    await link.call('CLIENT', 'SETNAME', 'keelway');
    await expectRefusal(stage, /on shard "shard-0", cannot follow a move: upgrade it/);
  });

  it('a proxy that keeps to another database of the same nodes', async () => {
    const stage = await stageMove();
    await stage.proxy({ ...stage.old, backend: { db: 3 } });
    await expect.poll(() => clientsOf(stage.source, 'keelway:probe')).toHaveLength(1);
    await expectRefusal(stage, /has its own backend\.db/);
  });

  it('masters whose clocks are apart', async () => {
    const stage = await stageMove({ shards: 2 });
    const address = await openRelay(onTestFinished, stage.target.address, (near, far) => {
      near.pipe(far);
      far.on('data', (chunk: Buffer) => {
        const later = (seconds: string) => String(Number(seconds) + 3600);
        near.write(
          chunk.toString('latin1').replace(/(?<=^\*2\r\n\$10\r\n)\d{10}/, later),
          'latin1',
        );
      });
    });
    const to = stage.via(stage.next, 1, address);
    await expectRefusal(stage, /clock of shard "shard-1" is \d+ ms ahead of that of "shard-0"/, to);
  });
});

describe('while a move is unfinished', () => {
  it('a second reshard refuses until the first is gone, and a third layout until it is over', async () => {
    const { old, next, underWay, expectKeysAt } = await stageMove();
    const first = spawnMove(old, next, CRAWL);
    await underWay();
    await expect(move(old, next)).rejects.toThrow(
      /another reshard is running.*from 127\.0\.0\.1:\d+/,
    );
    await expect(move(next, old)).rejects.toThrow(/another reshard is running/);
    await kill(first);
    await expect(move(old, { ...next, placement: 'jedis' })).rejects.toThrow(
      /keys are still moving/,
    );
    expect(await move(old, next)).toMatch(/^resuming a move/);
    await expectKeysAt(next);
  });

  it('exactly one goes on, of two that start together', async () => {
    const { old, next, expectKeysAt } = await stageMove();
    const outcomes = await Promise.allSettled([move(old, next), move(old, next)]);
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    await expectKeysAt(next);
  });
});

describe('a wrong or risky request', () => {
  it('is refused when --config does not find the keys, unless told to leave them', async () => {
    const stage = await stageMove();
    const [old, next] = [stage.old, stage.next].map((it) => ({ ...it, placement: 'ketama' }));
    await expect(move(old!, next!)).rejects.toThrow(/of 300 keys are not where --config looks/);
    expect(await recordOn(stage.source)).toBeNull();
    expect(await move(old!, next!, { leavesStrays: true })).toContain('neither layout looks for');
  });

  it('parts the keys of a hash tag only when told to', async () => {
    const stage = await stageMove({ shards: 2, keys: 0 });
    await stage.source.call('MSET', ...Array.from({ length: 20 }, (_, n) => [`{t}${n}`, n]).flat());
    const next = { ...stage.next, placement: 'jedis' };
    await expect(move(stage.old, next)).rejects.toThrow('--part-tags');
    await move(stage.old, next, { partsTags: true });
    expect((await keysOn(stage.target)).length).toBeGreaterThan(0);
  });
});
