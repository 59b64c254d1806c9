// A URL that is typed in the wrong place is never repeated with its password.

import { spawnSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { runKeelway } from '../support/run-keelway.js';

const LOG_MODULE = new URL('../../src/log.ts', import.meta.url).href;
const TYPED = 'redis://app:hunter2 "=hunter2@localhost:1';

// Each of these ends before it connects to anything.
it.each([
  'URL',
  '--URL',
  'serve URL',
  'check -uURL',
  'check -ahunter2',
  'check --url=URL',
  'check --config URL',
  'check --config=app:hunter2@localhost',
  'check --shard a=redis://app:12,hunter2@localhost',
  'check --shard a=localhost --placement URL',
  'locate --shard a=localhost URL',
  'locate --shard a=localhost --db URL key',
  'demo --listen URL',
  'reshard --shard a=localhost --to URL',
  'reshard --to x --rate URL',
  'switchover URL --shard a=localhost',
  'switchover a --shard a=localhost --to URL/x',
  'switchover a --catch-up-ms URL',
])('keelway %s', async (line) => {
  const { stdout, stderr } = await runKeelway(
    line.split(' ').map((it) => it.replace('URL', TYPED)),
  );
  expect(stdout + stderr).not.toBe('');
  expect(stdout + stderr).not.toContain('hunter2');
});

it('keeps the rest of the message', async () => {
  expect(await runKeelway(['check'], { KEELWAY_CONFIG: TYPED })).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(
      /^error: redis:\/\/\*{8}@localhost:1: cannot read the config file/,
    ) as string,
  });
});

it('masks it in the log', () => {
  const script = `import { createLogger } from '${LOG_MODULE}';
    createLogger({ level: 'info', format: 'json' }).warn({ zone: 'redis://:hunter2@host' }, 'odd');`;
  const flags = ['--import', 'tsx', '--input-type', 'module', '--eval', script];
  const { stderr } = spawnSync(process.execPath, flags, { encoding: 'utf8' });
  expect(stderr).toContain('"zone":"redis://********@host"');
});
