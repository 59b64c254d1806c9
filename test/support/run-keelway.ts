// Runs the built command as a user would, without the KEELWAY_* variables of whoever runs the
// tests.

import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { KEELWAY } from './keelway-path.js';

export interface Outcome {
  status: number | null;
  stdout: string;
  stderr: string;
}

/** `output` fills as the process writes. */
export function spawnKeelway(
  args: string[],
  env: Record<string, string> = {},
  program = KEELWAY,
): { child: ChildProcess; output: Outcome; finished: Promise<Outcome> } {
  const child = spawn(process.execPath, [program, ...args], { env });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output: Outcome = { status: null, stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
  const finished = once(child, 'close').then(() => ({ ...output, status: child.exitCode }));
  return { child, output, finished };
}

export function runKeelway(args: string[], env?: Record<string, string>): Promise<Outcome> {
  return spawnKeelway(args, env).finished;
}
