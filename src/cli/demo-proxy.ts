// Starts the proxy of `keelway demo`, on the addresses that its flags choose.

import { createServer } from 'node:net';
import { parseSettings } from '../config/parse.js';
import type { Settings } from '../config/settings.js';
import { createLogger } from '../log.js';
import { startProxy, type Proxy } from '../proxy.js';
import { bindServer } from '../server/bind.js';
import type { DemoFleet } from './demo-fleets.js';
import { listenersBeside } from './demo-listeners.js';

export interface Addresses {
  readonly listen: string;
  readonly admin?: string;
}

export interface DemoProxy {
  readonly proxy: Proxy;
  readonly settings: Settings;
}

const ADMIN_PORT = 9380;
/** This shard lets the settings be validated before there is a fleet. Nothing connects to it. */
const PLACEHOLDER_FLEET = { shards: ['demo=stand-in.invalid'] };

/**
 * Throws if the proxy could not listen on these addresses, so the demo fails before a fleet starts.
 */
export async function checkAddresses(addresses: Addresses): Promise<void> {
  const settings = parseSettings({ ...addresses, ...PLACEHOLDER_FLEET });
  for (const name of ['listen', 'admin'] as const) {
    const endpoint = settings[name];
    if (endpoint === undefined) continue;
    const server = createServer((socket) => socket.destroy());
    await bindServer(server, endpoint, { reusePort: false, inherited: new Map() }, `--${name}`);
    await new Promise((resolve) => server.close(resolve));
  }
}

export async function startDemoProxy(
  fleet: DemoFleet,
  { listen, admin }: Addresses,
): Promise<DemoProxy> {
  const own = parseSettings({ listen, ...PLACEHOLDER_FLEET }).listen;
  const listeners = listenersBeside(own, fleet.config.pins !== undefined);
  async function start(admin: string): Promise<DemoProxy> {
    const settings = parseSettings({ listen, admin, listeners, ...fleet.config });
    return { settings, proxy: await startProxy(settings, createLogger(settings.log)) };
  }
  if (admin !== undefined) return start(admin);
  if ('port' in own && own.port === ADMIN_PORT) return start('0');
  // The port is bound without a check first, since two demos that start together would both find it
  // free.
  return start(String(ADMIN_PORT)).catch((error: Error) => {
    if ((error.cause as { port?: number } | undefined)?.port !== ADMIN_PORT) throw error;
    return start('0');
  });
}
