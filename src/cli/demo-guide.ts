// Writes the text that `keelway demo` prints once it runs: the fleet, and commands to try on it.

import { basename, dirname } from 'node:path';
import type { Settings } from '../config/settings.js';
import { formatAddress, isLoopback } from '../io/address.js';
import { findRedis } from '../operations/local-fleet/redis-binary.js';
import type { Proxy } from '../proxy.js';
import { formatEndpoint } from '../server/bind.js';
import type { DemoFleet } from './demo-fleets.js';
import { listenerGuide } from './demo-listeners.js';

const KEY = 'greeting';

export async function guide(fleet: DemoFleet, settings: Settings, running: Proxy): Promise<string> {
  const { address: proxy, adminAddress } = running;
  const { shards, home } = await fleet.locate(settings, Buffer.from(KEY));
  const isCluster = settings.cluster.length > 0;
  const { cli } = findRedis();
  const viaProxy = `${cli} ${cliFlags(proxy)}`;
  const viaMaster = `${cli} ${cliFlags(shards.find(({ name }) => name === home)!.nodes[0]!.address)}`;
  const rows = shards.map(({ name, nodes }) => {
    const [master, replica] = nodes.map(({ address }) => formatAddress(address));
    return `  ${name.padEnd(9)}  master ${master}, replica ${replica}`;
  });
  if (!isCluster) rows.push(`  sentinels  ${settings.sentinels.map(formatAddress).join(', ')}`);
  const usage = isCluster
    ? 'use it as one Redis. The client needs no cluster mode, and keys may span slots'
    : 'use it as one Redis';
  const extras = listenerGuide(settings, running, (target) => `${cli} ${cliFlags(target)}`);

  return `
Keelway is listening on ${formatEndpoint(proxy)}, in front of:

${rows.join('\n')}

${pageLine(adminAddress!)}

In another terminal, ${usage}:

  ${viaProxy} set ${KEY} hello
  ${viaProxy} mset a 1 b 2 c 3
  ${viaProxy} mget a b c ${KEY}

Now kill the master of ${home}, which holds "${KEY}". The next write waits for ${isCluster ? 'the cluster' : 'Sentinel'}
to promote the replica, and then succeeds:

  ${viaMaster} shutdown nosave
  ${viaProxy} append ${KEY} ' again'
  ${viaProxy} get ${KEY}

${extras.map((it) => `${it}\n\n`).join('')}To see the fleet, at any time:

  ${pinsVariable(settings)}${ownCommand()} status ${fleetFlags(settings)}

Ctrl-C stops and removes everything.
`;
}

function pageLine(admin: Settings['listen']): string {
  if ('path' in admin) return `The live page and /metrics are served over HTTP on ${admin.path}`;
  const url = `http://${formatAddress(admin)}/`;
  return isLoopback(admin.host)
    ? `Watch it live at ${url} (metrics are at /metrics).`
    : `Metrics are at ${url}metrics. The demo has no password, so off loopback its live page is closed.`;
}

function quoted(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

/** From a checkout or under npx, another terminal has no `keelway` on its PATH. */
function ownCommand(): string {
  const script = process.argv[1]!;
  const isInstalled = basename(script) === 'keelway' && basename(dirname(script)) !== '.bin';
  return isInstalled ? 'keelway' : `node ${quoted(script)}`;
}

function cliFlags(target: Settings['listen']): string {
  if ('path' in target) return `-s ${quoted(target.path)}`;
  return `${target.host === '127.0.0.1' ? '' : `-h ${target.host} `}-p ${target.port}`;
}

/** Pins have no flag. Without them, `doctor` would find that the demo's proxy disagrees with it. */
function pinsVariable({ pins }: Settings): string {
  return pins.length === 0 ? '' : `KEELWAY_PINS=${quoted(JSON.stringify(pins))} `;
}

function fleetFlags({ cluster, sentinels, shards }: Settings): string {
  if (cluster.length > 0) return `--cluster ${cluster.map(formatAddress).join()}`;
  return `--sentinel ${formatAddress(sentinels[0]!)} --shard ${shards.map(({ name }) => name).join()}`;
}
