// `keelway demo --cluster` as a user runs it, with `status` and `locate` on its cluster.

import { exec } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import type { Status } from '../../src/operations/status/status.js';
import { runKeelway, spawnKeelway } from '../support/run-keelway.js';

async function paste(line: string): Promise<string> {
  return (await promisify(exec)(line)).stdout.trim();
}

it('prints lines that work as pasted, on a cluster that status and locate can see', async () => {
  const demo = spawnKeelway(['demo', '--cluster', '--listen', '127.0.0.1:0'], {
    PATH: process.env.PATH!,
  });
  await expect.poll(() => demo.output.stdout + demo.output.stderr).toContain('Ctrl-C stops');
  const { stdout } = demo.output;
  const [statusLine, flagText] = /node .* status (.*)/.exec(stdout)!;
  const flags = flagText!.split(' ');
  const home = /kill the master of (\w+)/.exec(stdout)![1]!;

  expect((await runKeelway(['locate', ...flags, 'greeting', 'a{greeting}'])).stdout).toBe(
    `${home}\tgreeting\n${home}\ta{greeting}\n`,
  );
  const table = await paste(statusLine);
  expect(table).toMatch(new RegExp(`^${home} +\\w+ +5,46\\d +\\S+ +master `, 'm'));

  const replies: string[] = [];
  for (const line of stdout.match(/(redis|valkey)-cli .*/g)!) replies.push(await paste(line));
  expect(replies).toEqual([
    ...['OK', 'OK', '1\n2\n3\nhello', '', '11', 'hello again'],
    /listening on (\S+),/.exec(stdout)![1]!.replace(':', '\n'),
    expect.stringMatching(/myself,master .* 0-16383$/),
    '1',
  ]);

  const replaced = async () =>
    (JSON.parse((await runKeelway(['status', '--json', ...flags])).stdout) as Status).otherNodes;
  await expect.poll(replaced).toMatchObject([{ role: 'master', health: 'unreachable' }]);

  demo.child.kill('SIGINT');
  expect((await demo.finished).status).toBe(0);
  expect(await runKeelway(['locate', ...flags, 'greeting'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('no seed of the cluster can be used') as string,
  });
});
