// `keelway demo` as a user runs it: the lines it prints work, and however it ends, nothing is left.

import { exec, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';

const KEELWAY = fileURLToPath(new URL('../../bin/keelway.js', import.meta.url));
const READY = 'Ctrl-C stops';

/** Leaves out zombies. Slim Linux images have no `ps`, and macOS has no /proc. */
function runningProcesses(): { pid: number; parent: number }[] {
  const rows =
    process.platform === 'linux'
      ? readdirSync('/proc').filter(Number).map(procRow)
      : execFileSync('ps', ['-Ao', 'pid=,stat=,ppid='], { encoding: 'utf8' }).split('\n');
  return rows.flatMap((row) => {
    const match = /^ *(\d+) +[^Z ]+ +(\d+)/.exec(row);
    return match ? [{ pid: Number(match[1]), parent: Number(match[2]) }] : [];
  });
}

function procRow(entry: string): string {
  try {
    return readFileSync(`/proc/${entry}/stat`, 'utf8').replace(/\(.*\)/s, '');
  } catch {
    return '';
  }
}

/** Runs the demo as a shell would, in a process group of its own, with a private TMPDIR. */
function startDemo(
  listen: (directory: string) => string = () => '127.0.0.1:0',
  flags: string[] = [],
) {
  const directory = mkdtempSync(join(tmpdir(), 'demo-'));
  const child = spawn(
    process.execPath,
    [KEELWAY, 'demo', '--listen', listen(directory), ...flags],
    {
      detached: true,
      env: { ...process.env, TMPDIR: directory },
    },
  );
  const output = { stdout: '', stderr: '' };
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  const status = once(child, 'close').then(([code]) => code);
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await status;
    rmSync(directory, { recursive: true, force: true });
  });

  const seen = new Set<number>();
  /** The demo's children, now or at any earlier call, that are still running. */
  function processes(): number[] {
    const running = runningProcesses();
    for (const { pid, parent } of running) if (parent === child.pid) seen.add(pid);
    return running.map(({ pid }) => pid).filter((pid) => seen.has(pid));
  }

  return {
    output,
    status,
    processes,
    leftovers: () => [...processes(), ...readdirSync(directory)],
    signalGroup: (signal: NodeJS.Signals) => process.kill(-child.pid!, signal),
    ready: () => expect.poll(() => output.stdout + output.stderr).toContain(READY),
  };
}

async function paste(line: string): Promise<string> {
  return (await promisify(exec)(line)).stdout.trim();
}

function cliLines(text: string): string[] {
  return text.match(/(redis|valkey)-cli .*/g) ?? [];
}

function pageIn(text: string): string {
  return /live at (\S+)/.exec(text)![1]!;
}

/** Holds a port for the current test. */
async function squat(port = 0): Promise<number> {
  const squatter = createServer().listen(port, '127.0.0.1');
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  return (squatter.address() as AddressInfo).port;
}

describe('keelway demo', () => {
  it("prints lines that work as pasted, one of which kills their key's master", async () => {
    const demo = startDemo();
    await demo.ready();
    const lines = cliLines(demo.output.stdout);
    const replies: string[] = [];
    for (const line of lines) {
      if (line.includes('shutdown')) {
        expect(await paste(line.replace(/shutdown.*/, 'role'))).toMatch(/^master/);
        expect(await paste(line.replace(/shutdown.*/, 'get greeting'))).toBe('hello');
      }
      replies.push(await paste(line));
    }
    expect(replies).toEqual([
      ...['OK', 'OK', '1\n2\n3\nhello', '', '11', 'hello again'],
      ...['1', 'job-1'],
      /listening on (\S+),/.exec(demo.output.stdout)![1]!.replace(':', '\n'),
      expect.stringMatching(/myself,master .* 0-16383$/),
      '1',
    ]);
    const unpinned = lines[0]!.replace(/ set .*/, ' rpoplpush todo working');
    expect(await paste(unpinned)).toMatch(/^CROSSSLOT/);
    const status = /.* status .*/.exec(demo.output.stdout)![0];
    expect(await paste(status)).toContain('pinned to shard-2: database 1');
  });

  it('runs beside another demo', async () => {
    const demos = [startDemo(), startDemo()];
    for (const demo of demos) await demo.ready();
    for (const { output } of demos)
      expect(await paste(cliLines(output.stdout).find((it) => it.includes('rpush'))!)).toBe('1');
  });

  it.each(['SIGINT', 'SIGTERM', 'SIGHUP'] as const)('leaves nothing after %s', async (signal) => {
    const demo = startDemo();
    await demo.ready();
    expect(demo.processes().length).toBeGreaterThanOrEqual(9);
    demo.signalGroup(signal);
    expect(await demo.status).toBe(0);
    expect(demo.leftovers()).toEqual([]);
  });

  it.each([1, 5, 9])('leaves nothing after Ctrl-C with %i processes started', async (count) => {
    const demo = startDemo();
    await expect.poll(() => demo.processes().length).toBeGreaterThanOrEqual(count);
    demo.signalGroup('SIGINT');
    expect(await demo.status).toBe(0);
    expect(demo.leftovers()).toEqual([]);
  });

  it('leaves nothing even after SIGKILL', async () => {
    const demo = startDemo();
    await demo.ready();
    expect(demo.processes()).not.toEqual([]);
    demo.signalGroup('SIGKILL');
    await expect.poll(demo.leftovers).toEqual([]);
  });

  it('listens on a Unix socket, and removes it', async () => {
    const demo = startDemo((directory) => join(directory, "it's.sock"));
    await demo.ready();
    expect(await paste(cliLines(demo.output.stdout)[0]!)).toBe('OK');
    expect(await paste(cliLines(demo.output.stdout).at(-2)!)).toBe('1');
    expect(await paste(cliLines(demo.output.stdout).at(-1)!)).toBe('job-1');
    demo.signalGroup('SIGINT');
    await demo.status;
    expect(demo.leftovers()).toEqual([]);
  });

  it('serves its page on another port when the usual one is taken', async () => {
    // If this fails, something else has taken it.
    const isHeld = await squat(9380).then(Boolean, () => false);
    const demo = startDemo();
    await demo.ready();
    const page = pageIn(demo.output.stdout);
    if (isHeld) expect(new URL(page).port).not.toBe('9380');
    expect(await (await fetch(page)).text()).toContain('<title>Keelway</title>');
    expect(await (await fetch(`${page}metrics`)).text()).toContain('shard_up{shard="shard-2"} 1');
  });

  it('serves its page where --admin says', async () => {
    const demo = startDemo(undefined, ['--admin', 'localhost:0']);
    await demo.ready();
    const page = pageIn(demo.output.stdout);
    expect(page).toMatch(/^http:\/\/localhost:\d+\/$/);
    expect((await fetch(`${page}readyz`)).status).toBe(200);
  });

  it.each(['--listen', '--admin'])(
    'says that its %s port is taken, before it starts anything',
    async (flag) => {
      const port = await squat();
      const demo = startDemo(undefined, [flag, String(port)]);
      expect(await demo.status).toBe(1);
      expect(demo.output.stderr).toMatch(new RegExp(`^error: .*:${port}: .*in use.*${flag}`, 'm'));
      expect(demo.output.stdout).toBe('');
      expect(demo.leftovers()).toEqual([]);
    },
  );
});
