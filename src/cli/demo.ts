// `keelway demo`: runs a real local fleet behind the proxy, and suggests what to try on it.

import { once } from 'node:events';
import type { Command } from 'commander';
import type { Settings } from '../config/settings.js';
import { formatAddress } from '../io/address.js';
import type { Fleet, LocalShard } from '../operations/local-fleet/fleet.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const STOP_DEADLINE_MS = 5000;
const KEY = 'greeting';

const EXAMPLES = `
Examples:
  keelway demo
  keelway demo --listen 7000`;

export function registerDemo(program: Command): void {
  program
    .command('demo')
    .summary('run a real local fleet with the proxy in front')
    .description(
      'Start three shards, each a master and a replica, three sentinels and the proxy. ' +
        'Needs redis-server or valkey-server on PATH. Ctrl-C stops and removes everything.',
    )
    .option('--listen <address>', "the proxy's port, host:port or socket path", '127.0.0.1:6380')
    .addHelpText('after', EXAMPLES)
    .action(demo);
}

async function demo({ listen }: { listen: string }): Promise<void> {
  const stopping = stopSignal();
  try {
    const { startFleet } = await import('../operations/local-fleet/fleet.js');
    console.log('Starting three shards and three sentinels…');
    const fleet = await startFleet({ shards: 3, replicas: 1, sentinels: 3, signal: stopping });
    try {
      await serve(fleet, listen, stopping);
    } finally {
      await fleet.stop();
    }
  } catch (error) {
    // A start-up that was interrupted has not failed.
    if (!stopping.aborted) throw error;
  }
}

/** The handlers stay to the end, since under `npm start` one Ctrl-C arrives twice. */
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

async function serve(fleet: Fleet, listen: string, stopping: AbortSignal): Promise<void> {
  const { parseSettings } = await import('../config/parse.js');
  const { createLogger } = await import('../log.js');
  const { startProxy } = await import('../proxy.js');
  const settings = parseSettings({
    listen,
    sentinels: fleet.sentinels.map(({ address }) => formatAddress(address)),
    shards: fleet.shards.map(({ name }) => name),
  });
  const proxy = await startProxy(settings, createLogger(settings.log));
  try {
    const text = await guide(fleet, settings, proxy.address);
    if (stopping.aborted) return;
    console.log(text);
    await once(stopping, 'abort');
  } finally {
    await proxy.close();
  }
}

async function guide(fleet: Fleet, settings: Settings, proxy: Settings['listen']): Promise<string> {
  const { createPlacement } = await import('../placement/placement.js');
  const { findRedis } = await import('../operations/local-fleet/redis-binary.js');
  const key = Buffer.from(KEY);
  const home = fleet.shards[createPlacement(settings).shardOf(key, 0, key.length)] as LocalShard;
  const { cli } = findRedis();
  const viaProxy = `${cli} ${cliFlags(proxy)}`;
  const viaMaster = `${cli} ${cliFlags((await fleet.master(home)).address)}`;
  const shards = fleet.shards.map(({ name, nodes }) => {
    const [master, replica] = nodes.map(({ address }) => formatAddress(address));
    return `  ${name}    master ${master}, replica ${replica}`;
  });

  return `
Keelway is listening on ${'path' in proxy ? proxy.path : formatAddress(proxy)}, in front of:

${shards.join('\n')}
  sentinels  ${settings.sentinels.map(formatAddress).join(', ')}

In another terminal, use it as one Redis:

  ${viaProxy} set ${KEY} hello
  ${viaProxy} mset a 1 b 2 c 3
  ${viaProxy} mget a b c ${KEY}

Now kill the master of ${home.name}, which holds "${KEY}". The next write waits for Sentinel
to promote the replica, and then succeeds:

  ${viaMaster} shutdown nosave
  ${viaProxy} append ${KEY} ' again'
  ${viaProxy} get ${KEY}

Ctrl-C stops and removes everything.
`;
}

function cliFlags(target: Settings['listen']): string {
  if ('path' in target) return `-s '${target.path.replaceAll("'", "'\\''")}'`;
  return `${target.host === '127.0.0.1' ? '' : `-h ${target.host} `}-p ${target.port}`;
}
