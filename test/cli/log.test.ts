// The log never holds the process up, whatever stderr is and whether or not anybody reads it.

import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import { startNode } from '../../src/operations/local-fleet/fleet.js';
import { scratchFile } from '../support/scratch-file.js';
import { Connection } from '../support/connection.js';
import { serve } from '../support/serve-process.js';

const FLOOD = fileURLToPath(new URL('log-flood.ts', import.meta.url));
const MANY = 10_000;

/** Node gives a child a socket where it is asked for a `pipe`. */
function flood(stderr: number | 'pipe', ...args: (string | number)[]) {
  const child = spawn(process.execPath, ['--import', 'tsx', FLOOD, ...args.map(String)], {
    stdio: ['pipe', 'pipe', stderr],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const dropped = once(child.stdout!, 'data').then(([text]) => Number(String(text)));
  return { child, dropped, status: once(child, 'exit').then(() => child.exitCode) };
}

function open(path: string, flags: string | number): number {
  const descriptor = openSync(path, flags);
  onTestFinished(() => closeSync(descriptor));
  return descriptor;
}

function unreadPipe(): number {
  const path = `${scratchFile('')}.fifo`;
  execFileSync('mkfifo', [path]);
  return open(path, constants.O_RDWR);
}

const numbersIn = (text: string) => [...text.matchAll(/line (\d+) é{100}/g)].map(([, n]) => +n!);
const upTo = (length: number) => Array.from({ length }, (_, n) => n);

it.each(['json', 'pretty'])(
  'says how many %s lines a stalled reader has missed',
  async (format) => {
    const { child, dropped, status } = flood('pipe', format, MANY);
    const missed = await dropped;
    expect(missed).toBeGreaterThan(0);
    let text = '';
    child.stderr!.setEncoding('utf8').on('data', (chunk: string) => (text += chunk));
    const reported = () =>
      [...text.matchAll(/"dropped":(\d+)/g)].reduce((sum, [, n]) => sum + +n!, 0);
    await expect.poll(() => [reported(), numbersIn(text).length]).toEqual([missed, MANY - missed]);
    child.stdin!.end();
    expect(await status).toBe(0);
  },
);

it.each(['exit', 'run out of work'])('can %s although its pipe is full', async (ending) => {
  const { child, dropped, status } = flood(unreadPipe(), 'json', MANY, ending);
  expect(await dropped).toBeGreaterThan(0);
  child.stdin!.destroy();
  expect(await status).toBe(0);
});

it('writes the last lines to a file before an exit', async () => {
  const path = scratchFile('');
  expect(await flood(open(path, 'a'), 'json', 300, 'exit').status).toBe(0);
  expect(numbersIn(readFileSync(path, 'utf8')).sort((a, b) => a - b)).toEqual(upTo(300));
});

it('goes on when the reader has left', async () => {
  const { child, dropped, status } = flood('pipe', 'json', 5, 'exit');
  child.stderr!.destroy();
  expect([await dropped, await status]).toEqual([5, 0]);
});

it('serves, counts what it drops, and stops, while nobody reads the log', async () => {
  const node = await startNode();
  onTestFinished(() => node.stop());
  const config = { shards: [`a=${formatAddress(node.address)}`], admin: 0 };
  const proxy = await serve(config);
  const admin = /"admin":"([^"]+)"/.exec(proxy.output.stderr)![1]!;
  const port = /^(?=.*listening).*"address":"[^"]+:(\d+)"/m.exec(proxy.output.stderr)![1]!;
  const client = await Connection.open({ host: '127.0.0.1', port: Number(port) });
  onTestFinished(() => client.close());
  proxy.child.stderr!.pause();
  // Each reload of this file logs an error of some 100 KiB.
  const unknown = upTo(500).map((n) => `unknown-setting-${n}: 1\n`);
  writeFileSync(proxy.file, unknown.join(''));

  await expect
    .poll(() => proxy.child.kill('SIGHUP') && client.call('INFO', 'keelway'))
    .toMatch(/^dropped_log_lines:[1-9]/m);
  expect(await client.call('SET', 'key', 1)).toBe('OK');
  const metrics = await (await fetch(`http://${admin}/metrics`)).text();
  expect(metrics).toMatch(/^keelway_log_lines_dropped_total [1-9]/m);
  proxy.child.kill('SIGTERM');
  expect(await once(proxy.child, 'exit')).toEqual([0, null]);
});
