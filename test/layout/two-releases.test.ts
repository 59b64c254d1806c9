// A proxy of this release and one of the last release without pins share a fleet, as during an upgrade.

import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { keysIn } from '../support/nodes.js';
import { buildRelease, hasCommit, RELEASE_WITHOUT_PINS } from '../support/released-build.js';
import { runReshard, setUpReshard } from '../support/reshard.js';
import { spawnKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';
import { serve } from '../support/serve-process.js';

const PINS = [{ prefix: 'key:1', shard: 'shard-0' }];
const SHORT_HOLD = { failover: { holdMs: 300 } };

describe.runIf(hasCommit(RELEASE_WITHOUT_PINS))('beside the release without pins', () => {
  let release: Awaited<ReturnType<typeof buildRelease>>;
  beforeAll(async () => {
    release = await buildRelease(RELEASE_WITHOUT_PINS);
  }, 180_000);
  afterAll(() => release?.remove());

  const serveEarlier = (config: object) => serve(config, {}, release.program);

  it("follows either release's reshard, under traffic through both", async () => {
    const setup = await setUpReshard();
    const clients = [
      await (await serveEarlier(setup.old)).connect(),
      await (await setup.proxy()).connect(),
    ];
    const traffic = clients.map((client, n) =>
      setup.traffic(
        client,
        setup.names.filter((_, at) => at % 2 === n),
      ),
    );

    await runReshard(setup.old, setup.next);
    for (const it of traffic) await it.round();
    const [next, old] = [setup.next, setup.old].map((it) => scratchFile(JSON.stringify(it)));
    const back = await spawnKeelway(['reshard', '--config', next, '--to', old], {}, release.program)
      .finished;

    expect(back).toMatchObject({ status: 0 });
    for (const it of traffic) expect(await it.stop()).toEqual([]);
    await setup.expectKeysAt(setup.old);
  });

  it('refuses to add pins until that proxy has stopped', async () => {
    const setup = await setUpReshard();
    const earlier = await serveEarlier(setup.old);
    await setup.expectServed(await earlier.connect());
    const pinning = () => runReshard(setup.old, { ...setup.old, pins: PINS });
    await expect(pinning()).rejects.toThrow(/upgrade every proxy first/);

    earlier.child.kill('SIGTERM');
    await earlier.finished;
    expect(await pinning()).toContain('done in');
  });

  it('lets that proxy write nothing while there are pins, and serve again once they are gone', async () => {
    const setup = await setUpReshard();
    const pinned = { ...setup.old, pins: PINS };
    await runReshard(setup.old, pinned);
    const earlier = await serveEarlier({ ...setup.old, ...SHORT_HOLD });
    (await earlier.connect()).socket.write('SET key:1new 1\r\n');
    const refusals = () => earlier.output.stderr.split('version 2; upgrade Keelway').length;
    await expect.poll(refusals).toBeGreaterThan(refusals() + 10);
    expect(await keysIn(setup.masters)).not.toContain('key:1new');
    earlier.child.kill('SIGKILL');
    await earlier.finished;

    await runReshard(pinned, setup.old);
    await setup.expectServed(await (await serveEarlier(setup.old)).connect());
  });

  it('closes the links that such a proxy opened while a master lacked the record', async () => {
    const setup = await setUpReshard();
    const pinned = { ...setup.old, pins: PINS };
    await runReshard(setup.old, pinned);
    await setup.source.call('DEL', '__keelway__:layout');
    const earlier = await (await serveEarlier(setup.old)).connect();
    expect(await earlier.call('SETNX', setup.moving[0], 1)).toBe(0);
    const outdatedLinks = async () =>
      String(await setup.source.call('CLIENT', 'LIST')).match(/keelway:data:0:0:.*cmd=setnx /g);
    expect(await outdatedLinks()).not.toBeNull();

    const proxy = await setup.proxy(pinned);
    await expect.poll(outdatedLinks).toBeNull();
    await expect
      .poll(() => JSON.stringify(proxy.logs))
      .toContain('does not follow the layout record');
  });

  it('refuses another hash beside that proxy, which later refuses the record', async () => {
    const setup = await setUpReshard();
    const rehashed = { ...setup.old, placement: 'ketama', hash: 'murmur' };
    const earlier = await serveEarlier(setup.old);
    await setup.expectServed(await earlier.connect());
    await expect(runReshard(setup.old, rehashed)).rejects.toThrow(/does not know hash murmur/);
    earlier.child.kill('SIGTERM');
    await earlier.finished;

    await runReshard(setup.old, rehashed);
    const late = await serveEarlier({ ...setup.old, ...SHORT_HOLD });
    (await late.connect()).socket.write('SET late 1\r\n');
    await expect.poll(() => late.output.stderr).toContain('version 2; upgrade Keelway');
    expect(await keysIn(setup.masters)).not.toContain('late');
  });

  it('does not serve with pins in its file', async () => {
    const setup = await setUpReshard();
    await setup.expectServed(await (await serveEarlier(setup.old)).connect());
    const client = await (await setup.proxy({ ...setup.old, ...SHORT_HOLD, pins: PINS })).connect();
    expect(await client.raw('SET', 'key:1', 0)).toMatch(/^-MASTERDOWN .*places keys otherwise/);
  });
});

it('fails commands after the hold on a node whose record is from a later release', async () => {
  const setup = await setUpReshard({ shards: 2 });
  await setup.source.call('SET', '__keelway__:layout', '{"version":3,"epoch":1,"other":true}');
  const client = await (await setup.proxy({ ...setup.old, ...SHORT_HOLD })).connect();
  expect(await client.raw('SET', 'key:1', 0)).toMatch(/^-MASTERDOWN .*version 3; upgrade Keelway/);

  await setup.source.call('DEL', '__keelway__:layout');
  await expect.poll(() => client.call('GET', 'key:1')).toBe('2');
});
