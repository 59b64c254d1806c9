// Runs redis-cli or redis-benchmark against a proxy, to its end.

import { execFile } from 'node:child_process';
import type { Address } from '../../src/io/address.js';
import { findRedis } from '../../src/operations/local-fleet/redis-binary.js';

const LONGEST_RUN_MS = 50_000;

export interface ToolRun {
  /** This is null when the tool exits with status 0. */
  readonly failure: string | null;
  readonly stdout: string;
}

export function runTool(
  tool: 'cli' | 'benchmark',
  { host, port }: Address,
  args: string,
  input?: Buffer,
): Promise<ToolRun> {
  const program = findRedis().cli.replace(/cli$/, tool);
  const words = ['-h', host, '-p', String(port), ...args.split(' ')];
  return new Promise((resolve) => {
    const child = execFile(program, words, { timeout: LONGEST_RUN_MS }, (error, stdout) =>
      resolve({ failure: error?.message ?? null, stdout }),
    );
    child.stdin?.end(input);
  });
}
