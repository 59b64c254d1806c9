// Owns a temporary directory, ports and child processes, none of which outlives this process.

import { spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { reservePort } from './ports.js';
import type { ReservedPort } from './ports.js';

// No handler runs when Node is killed, but its pipes close. This shell remembers the last list of
// process groups that it was sent, and cleans up at the end of its input.
const CLEANUP_SCRIPT = `
while read -r line; do groups=$line; done
for group in $groups; do kill -s KILL -- "-$group"; done
rm -rf "$1" || { sleep 1; rm -rf "$1"; }
`;

export interface Child {
  readonly pid: number;
  readonly running: boolean;
  readonly exited: Promise<void>;
  /** The code is null while the process runs, and also if a signal ended it. */
  readonly exitCode: number | null;
  /** Returns what the process has written to stdout and stderr, or why it could not be started. */
  output(): string;
  /** Signals the process and its forks, unless it has exited. */
  signal(name: NodeJS.Signals): void;
}

export class Sandbox {
  readonly directory: string = mkdtempSync(join(tmpdir(), 'keelway-'));
  private readonly children = new Set<Child>();
  private readonly ports: ReservedPort[] = [];
  private readonly aborter = new AbortController();
  private readonly cleanupShell: ChildProcess;
  private readonly cleanupShellExited: Promise<void>;
  private spawned = 0;
  private closing: Promise<void> | undefined;

  constructor() {
    this.cleanupShell = spawn(
      '/bin/sh',
      ['-c', CLEANUP_SCRIPT, 'keelway-janitor', this.directory],
      {
        detached: true,
        stdio: ['pipe', 'ignore', 'ignore'],
      },
    );
    // close() does the same work, so losing the cleanup shell is no reason to fail.
    this.cleanupShell.stdin?.on('error', () => undefined);
    this.cleanupShellExited = exitOf(this.cleanupShell);
  }

  /** This signal is aborted once close() is called. */
  get signal(): AbortSignal {
    return this.aborter.signal;
  }

  async reservePort(host: string, hasBus = false): Promise<number> {
    const reserved = await reservePort(host, hasBus);
    if (this.signal.aborted) reserved.release();
    this.signal.throwIfAborted();
    this.ports.push(reserved);
    return reserved.port;
  }

  /** Runs a command in a process group of its own, out of the reach of a terminal's Ctrl-C. */
  spawn(command: string, args: readonly string[], cpu?: number | string): Child {
    this.signal.throwIfAborted();
    const logFile = join(this.directory, `process-${this.spawned++}.log`);
    const log = openSync(logFile, 'a');
    const pinning = cpu === undefined ? [] : ['-c', String(cpu), command];
    const started = spawn(cpu === undefined ? command : 'taskset', [...pinning, ...args], {
      detached: true,
      stdio: ['ignore', log, log],
    });
    closeSync(log);

    let failure: Error | undefined;
    started.on('error', (error) => (failure = error));
    const { children } = this;
    const child: Child = {
      pid: started.pid ?? NaN,
      get running() {
        return children.has(child);
      },
      get exitCode() {
        return started.exitCode;
      },
      exited: exitOf(started).then(() => {
        children.delete(child);
        this.sendPidsToCleanupShell();
      }),
      output: () => failure?.message ?? readFileSync(logFile, 'utf8'),
      signal: (name) => {
        if (child.running) signalGroup(child.pid, name);
      },
    };
    if (started.pid !== undefined) children.add(child);
    this.sendPidsToCleanupShell();
    return child;
  }

  /** Runs `work`, and closes if that fails or `signal` aborts meanwhile. */
  async setUp(work: () => Promise<void>, signal?: AbortSignal): Promise<void> {
    const cancel = (): void => void this.close();
    signal?.addEventListener('abort', cancel);
    try {
      await work();
      signal?.throwIfAborted();
    } catch (error) {
      await this.close();
      throw error;
    } finally {
      signal?.removeEventListener('abort', cancel);
    }
  }

  close(): Promise<void> {
    return (this.closing ??= this.cleanUp());
  }

  private async cleanUp(): Promise<void> {
    this.aborter.abort(new Error('the local fleet was stopped'));
    const children = [...this.children];
    for (const child of children) child.signal('SIGKILL');
    await Promise.all(children.map((child) => child.exited));
    for (const port of this.ports) port.release();
    await rm(this.directory, { recursive: true, force: true, maxRetries: 3 });
    this.cleanupShell.stdin?.end();
    await this.cleanupShellExited;
  }

  private sendPidsToCleanupShell(): void {
    this.cleanupShell.stdin?.write(`${[...this.children].map((child) => child.pid).join(' ')}\n`);
  }
}

function exitOf(child: ChildProcess): Promise<void> {
  return new Promise((resolve) => {
    child.once('exit', () => resolve()).once('error', () => resolve());
  });
}

function signalGroup(leader: number, name: NodeJS.Signals): void {
  try {
    process.kill(-leader, name);
  } catch (error) {
    // The process has just exited. macOS gives EPERM for a group that holds only zombies.
    const { code } = error as NodeJS.ErrnoException;
    if (code !== 'ESRCH' && code !== 'EPERM') throw error;
  }
}
