// Putting a record on a node that has been given a newer one since the line to it was opened.

import { readFileSync } from 'node:fs';
import { pino } from 'pino';
import { expect, it, onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { install } from '../../src/layout/fence.js';
import type { Site } from '../../src/layout/line.js';
import { Lines } from '../../src/layout/lines.js';
import { parseRecord } from '../../src/layout/record.js';
import { ShardCounters } from '../../src/shard/counters.js';
import { RECORD_KEY } from '../../src/shard/pass.js';
import { socketRuntime } from '../../src/shard/socket-runtime.js';
import { configFor, testFleet } from '../support/proxy.js';

const [older, newer] = readFileSync(new URL('records-v1.jsonl', import.meta.url), 'utf8').split(
  '\n',
);

it('leaves a newer record in place, and shows it to its own process before it fails', async () => {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const master = await fleet.master(0);
  const seen: string[] = [];
  const site: Site = {
    context: {
      name: 'shard-0',
      options: parseSettings(configFor(fleet)),
      runtime: socketRuntime({ tls: false }),
      log: pino({ level: 'silent' }),
      counters: new ShardCounters(),
      pass: { nameFor: () => 'keelway', objectionTo: (text) => (seen.push(text), null) },
    },
    topology: { kind: 'up', master: master.address, replicas: [] },
  };
  const lines = new Lines();
  onTestFinished(() => lines.close());
  await lines.toMaster(site, (line) => line.call('PING'));
  await master.call('SET', RECORD_KEY, newer!);

  await expect(install(lines, site, parseRecord(older!)!)).rejects.toThrow('another reshard');

  expect(seen.at(-1)).toBe(newer);
  expect(await master.call('GET', RECORD_KEY)).toBe(newer);
});
