// Runs a whole drill in a new network namespace, which the kernel removes with its last process.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { Outcome } from './outcome.js';
import type { DrillOptions } from './run.js';
import type { ScenarioName } from './scenarios.js';

const ENTRY = fileURLToPath(new URL('namespace-entry.ts', import.meta.url));
const UNSHARE_FLAGS = process.getuid?.() === 0 ? ['--net'] : ['--net', '--map-root-user'];
/** Debian puts `ip` and `nft` in a directory that only root has on PATH. */
const ENV = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

/** Says why this machine cannot give the drill a namespace, or null if it can. */
export function whyNoNamespace(): string | null {
  if (process.platform !== 'linux') return 'network namespaces need Linux';
  const trial = 'ip link set lo up && nft add table ip drill';
  const { status, stderr, error } = spawnSync('unshare', [...UNSHARE_FLAGS, 'sh', '-c', trial], {
    encoding: 'utf8',
    env: ENV,
  });
  if (status === 0) return null;
  const cause = error?.message ?? stderr.trim();
  return `it needs unshare, iproute2, nftables and the right to make a namespace (${cause})`;
}

export async function runInNamespace(name: ScenarioName, options: DrillOptions): Promise<Outcome> {
  const node = [process.execPath, ...process.execArgv, ENTRY, name, JSON.stringify(options)];
  const child = spawn('unshare', [...UNSHARE_FLAGS, ...node], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    env: ENV,
  });
  let outcome: Outcome | undefined;
  child.on('message', (message) => {
    outcome = message as Outcome;
    child.disconnect();
  });
  await once(child, 'exit');
  if (outcome === undefined) throw new Error(`${name} failed inside its network namespace`);
  return outcome;
}
