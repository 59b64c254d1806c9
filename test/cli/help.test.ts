// A subcommand's help lists only the flags that matter to it.

import { expect, it } from 'vitest';
import { runKeelway } from '../support/run-keelway.js';

it.each(['init', 'locate', 'status', 'doctor', 'switchover', 'reshard'])(
  "leaves the proxy's own flags out of the help for %s",
  async (command) => {
    const { stdout } = await runKeelway([command, '--help']);
    expect(stdout).toContain('--sentinel <a,b>');
    expect(stdout).not.toMatch(/--listen|--admin|--log-level/);
  },
);

it('still accepts the flags that it leaves out', async () => {
  const unlisted = ['--listen', '7000', '--admin', '7001', '--log-level', 'warn'];
  const outcome = await runKeelway(['locate', '--shard', 'a=localhost', ...unlisted, 'key']);
  expect(outcome).toEqual({ status: 0, stdout: 'a\tkey\n', stderr: '' });
});
