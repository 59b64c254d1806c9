// `keelway demo`: runs a real local fleet behind the proxy, and suggests what to try on it.

import { once } from 'node:events';
import type { Command } from 'commander';
import type { DemoFleet } from './demo-fleets.js';
import type { Addresses } from './demo-proxy.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const STOP_DEADLINE_MS = 5000;

const EXAMPLES = `
Examples:
  keelway demo
  keelway demo --listen 7000 --admin 7001
  keelway demo --cluster`;

interface Flags extends Addresses {
  readonly cluster?: boolean;
}

export function registerDemo(program: Command): void {
  program
    .command('demo')
    .summary('run a real local fleet with the proxy in front')
    .description(
      'Start three shards, each a master and a replica, three sentinels and the proxy. ' +
        'It has a pinned database, and listeners on free ports for that database and for Sentinel and Cluster clients. ' +
        'Needs redis-server or valkey-server on PATH. Ctrl-C stops and removes everything.',
    )
    .option('--listen <address>', "the proxy's port, host:port or socket path", '127.0.0.1:6380')
    .option(
      '--admin <address>',
      'where to serve the live page and metrics (default: 127.0.0.1:9380, or any free port)',
    )
    .option('--cluster', 'start a Redis Cluster of three masters and three replicas instead')
    .addHelpText('after', EXAMPLES)
    .action(demo);
}

async function demo({ cluster, ...addresses }: Flags): Promise<void> {
  const stopping = stopSignal();
  try {
    const { startClusterDemo, startSentinelDemo } = await import('./demo-fleets.js');
    const { checkAddresses } = await import('./demo-proxy.js');
    await checkAddresses(addresses);
    console.log(
      `Starting ${cluster ? 'a cluster of three shards' : 'three shards and three sentinels'}…`,
    );
    const fleet = await (cluster ? startClusterDemo : startSentinelDemo)(stopping);
    try {
      await serve(fleet, addresses, stopping);
    } finally {
      await fleet.stop();
    }
  } catch (error) {
    // A start-up that was interrupted has not failed.
    if (!stopping.aborted) throw error;
  }
}

/** The signal handlers are never removed, because under `npm start` one Ctrl-C arrives twice. */
function stopSignal(): AbortSignal {
  const aborter = new AbortController();
  for (const name of STOP_SIGNALS) {
    process.on(name, () => {
      aborter.abort();
      // The fleet is cleaned up after an abrupt exit too.
      setTimeout(() => process.exit(1), STOP_DEADLINE_MS).unref();
    });
  }
  return aborter.signal;
}

async function serve(fleet: DemoFleet, addresses: Addresses, stopping: AbortSignal): Promise<void> {
  const { startDemoProxy } = await import('./demo-proxy.js');
  const { guide } = await import('./demo-guide.js');
  const { proxy, settings } = await startDemoProxy(fleet, addresses);
  try {
    const text = await guide(fleet, settings, proxy);
    if (stopping.aborted) return;
    console.log(text);
    await once(stopping, 'abort');
  } finally {
    await proxy.close();
  }
}
