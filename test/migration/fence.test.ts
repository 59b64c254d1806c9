// Tests installing a layout record on a node that has been given a newer one since the link to it
// was opened.

import { readFileSync } from 'node:fs';
import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { install } from '../../src/migration/fence.js';
import type { ShardEndpoint } from '../../src/migration/async-link.js';
import { AsyncLinkPool } from '../../src/migration/async-link-pool.js';
import { parseRecord } from '../../src/layout/record.js';
import { ShardCounters } from '../../src/shard/counters.js';
import { RECORD_KEY } from '../../src/shard/link/epoch-guard.js';
import { socketRuntime } from '../../src/shard/socket-runtime.js';
import { configFor, testFleet } from '../support/proxy.js';

const [older, newer] = readFileSync(
  new URL('../layout/records-v1.jsonl', import.meta.url),
  'utf8',
).split('\n');

it('leaves a newer record in place, and shows it to its own process before it fails', async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const master = await fleet.master(0);
  const seen: string[] = [];
  const endpoint: ShardEndpoint = {
    context: {
      name: 'shard-0',
      options: parseSettings(configFor(fleet)),
      runtime: socketRuntime({ tls: false }),
      log: pino({ level: 'silent' }),
      counters: new ShardCounters(),
      epochGuard: { nameFor: () => 'keelway', checkRecord: (text) => (seen.push(text), null) },
    },
    topology: { kind: 'up', master: master.address, replicas: [] },
  };
  const pool = new AsyncLinkPool();
  onTestFinished(() => pool.close());
  await pool.toMaster(endpoint, (link) => link.call('PING'));
  await master.call('SET', RECORD_KEY, newer!);

  await expect(install(pool, endpoint, parseRecord(older!)!)).rejects.toThrow('another reshard');

  expect(seen.at(-1)).toBe(newer);
  expect(await master.call('GET', RECORD_KEY)).toBe(newer);
});
