import { describe, expect, it, onTestFinished } from 'vitest';
import { Authority } from '../../support/certificate-authority.js';
import { keysOn, recordOn } from '../../support/nodes.js';
import { runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../../support/reshard.js';
import { AS_MOVER, grant, RIGHTS } from './documented-rights.js';

describe('a backend user', () => {
  it('moves keys without the right to every command, and its password stays out of the record', async () => {
    const setup = await setUpReshard({
      replicas: 1,
      sentinels: 1,
      password: 'root',
      settings: AS_MOVER,
    });
    const { old, next, source, target, moving } = setup;
    await source.call('PEXPIRE', setup.names[0]!, 3_600_000);
    await grant(setup, [...RIGHTS, 'INCR']);
    const traffic = setup.traffic(await (await setup.proxy()).connect(), moving.slice(0, 20));
    await traffic.round();
    await runReshard(old, next);
    expect(await traffic.stop()).toEqual([]);
    await setup.expectKeysAt(next);
    expect(await target.call('GET', '__keelway__:layout')).not.toMatch(/hunter2|mover/);
  });

  it.each(RIGHTS.filter((it) => it !== 'PUBLISH' && it !== 'WAIT'))(
    'that lacks %s is refused before the move starts',
    async (right) => {
      const setup = await setUpReshard({ shards: 2, keys: 20, settings: AS_MOVER });
      await grant(
        setup,
        RIGHTS.filter((it) => it !== right),
      );
      await expect(runReshard(setup.old, setup.next)).rejects.toThrow(/NOPERM|may not|can't run/);
      expect(await recordOn(setup.source)).toBeNull();
    },
  );
});

it('moves keys over mutual TLS', async () => {
  const authority = new Authority();
  onTestFinished(() => authority.remove());
  const files = { caFile: authority.caFile, ...authority.issue() };
  const setup = await setUpReshard({
    shards: 2,
    replicas: 1,
    sentinels: 1,
    tls: { ...files, isMutual: true },
    settings: { backend: files, sentinel: files },
  });
  const traffic = setup.traffic(await (await setup.proxy()).connect(), setup.names.slice(0, 20));
  await runReshard(setup.old, setup.next);
  expect(await traffic.stop()).toEqual([]);
  await setup.expectKeysAt(setup.next);
});

it('keeps its lock with only the documented rights', async () => {
  const setup = await setUpReshard({ shards: 2, settings: AS_MOVER });
  await grant(setup, RIGHTS);
  const first = spawnReshard(setup.old, setup.next, SLOW_RATE);
  await expect.poll(() => first.output.stdout).toContain('moved ');
  await expect(runReshard(setup.old, setup.next)).rejects.toThrow(/another reshard is running/);
});

it('moves every key with exactly the documented rights', async () => {
  const setup = await setUpReshard({ shards: 2, keys: 20, settings: AS_MOVER });
  await grant(setup, RIGHTS);
  const printed = await runReshard(setup.old, setup.next);
  expect(await keysOn(setup.target), printed).toEqual(setup.moving.toSorted());
});

it('lets no client see a missing key when the proxy may not name its links', async () => {
  const setup = await setUpReshard({ shards: 2, keys: 20, settings: AS_MOVER });
  await grant(
    setup,
    RIGHTS.filter((it) => it !== 'CLIENT SETNAME'),
  );
  const client = await (await setup.proxy()).connect();
  await setup.expectServed(client);
  await expect(runReshard(setup.old, setup.next)).rejects.toThrow('NOPERM');
  await setup.expectServed(client);
});
