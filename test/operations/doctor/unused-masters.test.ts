// What doctor says of masters that the sentinels monitor and the config leaves out.

import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import { layoutConfigOf, formatRecord } from '../../../src/layout/record.js';
import { diagnose } from '../../../src/operations/doctor/doctor.js';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { nameOf } from '../../support/nodes.js';
import { configFor } from '../../support/proxy.js';
import { keysLike, spread } from './sample-keys.js';

describe('doctor, on a config that leaves a shard out', () => {
  let fleet: Fleet;
  beforeAll(async () => {
    fleet = await startFleet({ shards: 3, replicas: 1, sentinels: 3, downAfterMs: 60_000 });
  });
  afterAll(() => fleet.stop());
  const master = (n: number) => fleet.shards[n]!.nodes[0]!;
  beforeEach(() => Promise.all([0, 1, 2].map((n) => master(n).call('FLUSHALL'))));
  const store = (n: number, keys: Buffer[]) =>
    master(n).call('MSET', ...keys.flatMap((it) => [it, 1]));
  const settingsOf = (...more: string[]) =>
    parseSettings({ ...configFor(fleet), shards: ['shard-0', 'shard-1', ...more] });

  async function verdict(...more: string[]) {
    const { ok, findings } = await diagnose(settingsOf(...more));
    const found = findings.filter(({ code }) => /^(omitted|unused)-/.test(code));
    return { ok, said: found.map(({ code, message }) => `${code}: ${message}`).join('\n') };
  }
  const noted = (text: string) => ({
    ok: true,
    said: expect.stringMatching(`^unused-master: .*shard-2.*${text}`),
  });
  const FAILED = { ok: false, said: expect.stringMatching(/^omitted-shard: .*shard-2/) };

  it('fails when its keys fit, and is silent once it is listed', async () => {
    await Promise.all(spread(settingsOf('shard-2')).map((keys, n) => store(n, keys)));
    expect(await verdict()).toEqual(FAILED);
    expect(await verdict('shard-2')).toEqual({ ok: true, said: '' });
    expect(await verdict(`shard-2=${nameOf(master(2))}`)).toEqual({ ok: true, said: '' });
  });

  it("notes one that is empty, or another application's", async () => {
    expect(await verdict()).toEqual(noted('it is empty'));
    await store(2, keysLike('session'));
    expect(await verdict()).toEqual(noted('another application'));
  });

  it("notes one that holds only the record, and fails on keys beside this fleet's", async () => {
    const layout = layoutConfigOf(settingsOf());
    const record = (id: string) =>
      formatRecord({ fleet: id, epoch: 2, layout, move: null, retired: [] });
    await Promise.all([0, 1, 2].map((n) => master(n).call('SET', RECORD_KEY, record('ours'))));
    expect(await verdict()).toEqual(noted('only a layout record'));
    await store(2, keysLike('late', 1));
    expect(await verdict()).toEqual(FAILED);
    await master(2).call('SET', RECORD_KEY, record('theirs'));
    expect(await verdict()).toEqual(noted('another fleet'));
  });

  it('notes one that it may not read', async () => {
    await master(2).call('ACL', 'SETUSER', 'default', '-scan');
    const outcome = await verdict();
    await master(2).call('ACL', 'SETUSER', 'default', '+scan');
    expect(outcome).toEqual(noted('could not be sampled'));
  });
});
