// A variable that nearly names a setting gets a warning, and no other does.

import { expect, it, onTestFinished } from 'vitest';
import { SettingsReader } from '../../src/config/settings-reader.js';
import { formatAddress } from '../../src/io/address.js';
import { startNode } from '../../src/operations/local-fleet/fleet.js';
import { scratchFile } from '../support/scratch-file.js';
import { runKeelway } from '../support/run-keelway.js';
import { serve } from '../support/serve-process.js';

const TYPO = { KEELWAY_PLACMENT: 'hunter2' };
const WARNING =
  'KEELWAY_PLACMENT names no setting, and is ignored; did you mean KEELWAY_PLACEMENT?';

function warningsFor(env: Record<string, string>, text = ''): string[] {
  const reader = new SettingsReader(env);
  reader.load({ config: scratchFile(`cluster: a\n${text}`), placement: 'slots' });
  return reader.warnings;
}

it.each([
  ['KEELWAY_HASHTAGS', 'KEELWAY_HASH_TAGS'],
  ['KEELWAY_SENTINEL', 'KEELWAY_SENTINELS'],
  ['KEELWAY_FAILOVER_HOLD', 'KEELWAY_FAILOVER_HOLD_MS'],
  ['KEELWAY_CONFG', 'KEELWAY_CONFIG'],
  ['keelway_listen', 'KEELWAY_LISTEN'],
])('takes %s for %s', (typed, meant) => {
  expect(warningsFor({ [typed]: 'x' })).toEqual([expect.stringContaining(`mean ${meant}?`)]);
});

it("passes over Kubernetes' variables, unrelated ones and empty ones", () => {
  const names = [
    'PORT',
    'SERVICE_HOST',
    'SERVICE_PORT_ADMIN',
    'PORT_6380_TCP',
    'PORT_6380_TCP_ADDR',
    'ADMIN_PORT',
    'SENTINEL_PORT',
    'VERSION',
    'IMAGE',
  ];
  const env = Object.fromEntries(names.map((name) => [`KEELWAY_${name}`, 'x']));
  expect(warningsFor({ ...env, KEELWAY_PLACMENT: '', KEELWAY_LOG_LEVEL: 'warn' })).toEqual([]);
});

it('passes over a variable that the file refers to, even in a value that a flag replaces', () => {
  expect(warningsFor(TYPO, 'placement: ${KEELWAY_PLACMENT:-slots}')).toEqual([]);
  expect(warningsFor(TYPO, 'backend: {password: "$${KEELWAY_PLACMENT}"}')).toEqual([WARNING]);
});

it.each([['check'], ['locate', 'key']])('warns on stderr in %s, and succeeds', async (...args) => {
  expect(await runKeelway([...args, '--shard', 'a=h'], TYPO)).toMatchObject({
    status: 0,
    stderr: `warning: ${WARNING}\n`,
  });
});

it('warns beside the error that the misspelling has caused', async () => {
  const { status, stderr } = await runKeelway(['serve'], { KEELWAY_SHARD: 'a=h' });
  expect(stderr).toMatch(/^warning: .*KEELWAY_SHARDS\?\nerror: shards: none given/);
  expect(status).toBe(1);
});

it("warns once in reshard, and knows both files' references", async () => {
  const args = ['reshard', '--shard', 'a=h', '--to', scratchFile('shards: ${KEELWAY_SHARDS_2}')];
  const { stderr } = await runKeelway(args, { ...TYPO, KEELWAY_SHARDS_2: 'needs-a-sentinel' });
  expect(stderr.match(/^warning: .*/gm)).toEqual([`warning: ${WARNING}`]);
});

it('warns in the log of serve', async () => {
  const node = await startNode();
  onTestFinished(() => node.stop());
  const { output } = await serve({ shards: [`a=${formatAddress(node.address)}`] }, TYPO);
  expect(JSON.parse(output.stderr.split('\n')[0]!)).toMatchObject({ level: 'warn', msg: WARNING });
  expect(output.stderr).not.toContain('hunter2');
});
