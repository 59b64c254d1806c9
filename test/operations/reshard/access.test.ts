import { describe, expect, it, onTestFinished } from 'vitest';
import { Authority } from '../../support/certificate-authority.js';
import { keysOn, recordOn } from '../../support/nodes.js';
import {
  runReshard as move,
  setUpReshard as stageMove,
  SLOW_RATE as CRAWL,
  spawnReshard as spawnMove,
} from '../../support/reshard.js';
import { AS_MOVER, grant, RIGHTS } from './documented-rights.js';

describe('a backend user', () => {
  it('moves keys without the right to every command, and its password stays out of the record', async () => {
    const stage = await stageMove({
      replicas: 1,
      sentinels: 1,
      password: 'root',
      settings: AS_MOVER,
    });
    const { old, next, source, target, moving } = stage;
    await source.call('PEXPIRE', stage.names[0]!, 3_600_000);
    await grant(stage, [...RIGHTS, 'INCR']);
    const traffic = stage.traffic(await (await stage.proxy()).connect(), moving.slice(0, 20));
    await traffic.round();
    await move(old, next);
    expect(await traffic.stop()).toEqual([]);
    await stage.expectKeysAt(next);
    expect(await target.call('GET', '__keelway__:layout')).not.toMatch(/hunter2|mover/);
  });

  it.each(RIGHTS.filter((it) => it !== 'PUBLISH' && it !== 'WAIT'))(
    'that lacks %s is refused before the move starts',
    async (right) => {
      const stage = await stageMove({ shards: 2, keys: 20, settings: AS_MOVER });
      await grant(
        stage,
        RIGHTS.filter((it) => it !== right),
      );
      await expect(move(stage.old, stage.next)).rejects.toThrow(/NOPERM|may not|can't run/);
      expect(await recordOn(stage.source)).toBeNull();
    },
  );
});

it('moves keys over mutual TLS', async () => {
  const authority = new Authority();
  onTestFinished(() => authority.remove());
  const files = { caFile: authority.caFile, ...authority.issue() };
  const stage = await stageMove({
    shards: 2,
    replicas: 1,
    sentinels: 1,
    tls: { ...files, isMutual: true },
    settings: { backend: files, sentinel: files },
  });
  const traffic = stage.traffic(await (await stage.proxy()).connect(), stage.names.slice(0, 20));
  await move(stage.old, stage.next);
  expect(await traffic.stop()).toEqual([]);
  await stage.expectKeysAt(stage.next);
});

it('keeps its lock with only the documented rights', async () => {
  const stage = await stageMove({ shards: 2, settings: AS_MOVER });
  await grant(stage, RIGHTS);
  const first = spawnMove(stage.old, stage.next, CRAWL);
  await expect.poll(() => first.output.stdout).toContain('moved ');
  await expect(move(stage.old, stage.next)).rejects.toThrow(/another reshard is running/);
});

it('moves every key with exactly the documented rights', async () => {
  const stage = await stageMove({ shards: 2, keys: 20, settings: AS_MOVER });
  await grant(stage, RIGHTS);
  const printed = await move(stage.old, stage.next);
  expect(await keysOn(stage.target), printed).toEqual(stage.moving.toSorted());
});

it('lets no client see a missing key when the proxy may not name its links', async () => {
  const stage = await stageMove({ shards: 2, keys: 20, settings: AS_MOVER });
  await grant(
    stage,
    RIGHTS.filter((it) => it !== 'CLIENT SETNAME'),
  );
  const client = await (await stage.proxy()).connect();
  await stage.expectServed(client);
  await expect(move(stage.old, stage.next)).rejects.toThrow('NOPERM');
  await stage.expectServed(client);
});
