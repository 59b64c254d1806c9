// Asks a proxy's admin address, as a probe, a scraper or a browser would.

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { request, type IncomingMessage, type RequestOptions } from 'node:http';
import { delimiter, join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { Snapshot } from '../../src/admin/page/snapshot.js';
import type { Endpoint } from '../../src/server/bind.js';

interface Served {
  readonly adminAddress: Endpoint;
}

export const ADMIN = { admin: '127.0.0.1:0' };
/** With these settings, commands keep waiting until the test ends the failover. */
export const LONG_HOLD = { failover: { holdMs: 60_000 } };

export function findOnPath(...names: string[]): string | undefined {
  const directories = (process.env.PATH ?? '').split(delimiter);
  return names.flatMap((name) => directories.map((it) => join(it, name))).find(existsSync);
}

/** This does not use `fetch`, which will not send a Host header that the caller chooses. */
export async function ask(
  { adminAddress: at }: Served,
  path: string,
  options: RequestOptions = {},
) {
  const target = 'path' in at ? { socketPath: at.path } : { host: '127.0.0.1', port: at.port };
  const sent = request({ ...target, path, agent: false, ...options }).end();
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** Returns each series' value by its name and labels as they are written, without `keelway_`. */
export async function scrape(proxy: Served): Promise<Record<string, number>> {
  const lines = (await ask(proxy, '/metrics')).body.matchAll(/^keelway_(.*) (\S+)$/gm);
  return Object.fromEntries([...lines].map(([, series, value]) => [series!, Number(value)]));
}

export async function snapshot(proxy: Served, options?: RequestOptions): Promise<Snapshot> {
  return JSON.parse((await ask(proxy, '/snapshot.json', options)).body) as Snapshot;
}
