// Finds the Redis or Valkey server on PATH.

import { spawnSync } from 'node:child_process';

export interface RedisBinary {
  readonly command: string;
  /** This is the command-line client that comes with the server. */
  readonly cli: string;
  /** This is what the server prints for `--version`. */
  readonly banner: string;
  readonly majorVersion: number;
}

let found: RedisBinary | undefined;

export function findRedis(): RedisBinary {
  found ??= probe('redis') ?? probe('valkey');
  if (found) return found;
  throw new Error(
    'neither redis-server nor valkey-server is on PATH; install one with your package manager',
  );
}

function probe(brand: string): RedisBinary | undefined {
  const command = `${brand}-server`;
  const { status, stdout } = spawnSync(command, ['--version'], { encoding: 'utf8' });
  if (status !== 0) return undefined;
  return {
    command,
    cli: `${brand}-cli`,
    banner: stdout,
    majorVersion: Number(/v=(\d+)/.exec(stdout)?.[1]),
  };
}
