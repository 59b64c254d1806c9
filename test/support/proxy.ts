// Runs a proxy inside the test's process, in front of a local fleet.

import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { formatAddress, type Address } from '../../src/io/address.js';
import {
  startFleet,
  type Fleet,
  type FleetOptions,
} from '../../src/operations/local-fleet/fleet.js';
import { createPlacement } from '../../src/placement/placement.js';
import { startProxy } from '../../src/proxy.js';
import { infoFieldsOf } from '../../src/resp/decode.js';
import { Connection } from './connection.js';
import { firstKeyWhere } from './keys.js';

/**
 * Returns the fleet as a config file would give it. A fleet without sentinels gets fixed addresses.
 */
export function configFor(fleet: Fleet) {
  if (fleet.sentinels.length > 0) {
    return {
      sentinels: fleet.sentinels.map(({ address }) => formatAddress(address)),
      shards: fleet.shards.map(({ name }) => name),
    };
  }
  return {
    shards: fleet.shards.map(({ name, nodes }) => ({
      name,
      address: formatAddress(nodes[0]!.address),
    })),
  };
}

export type TestProxy = Awaited<ReturnType<typeof openProxy>>;

/** Starts a proxy that the caller must close. `config` is shaped like a config file. */
export async function openProxy(config: object) {
  const settings = parseSettings({ listen: '127.0.0.1:0', ...config });
  const logs: Record<string, unknown>[] = [];
  const log = pino({ level: 'info' }, { write: (line) => void logs.push(JSON.parse(line)) });
  const proxy = await startProxy(settings, log);
  const placement = createPlacement(settings);
  const connections: Connection[] = [];

  /** Connects to `listen`, or to the entry of `listeners` with this index. */
  async function connect(listener?: number) {
    const address = listener === undefined ? proxy.address : proxy.listenerAddresses[listener]!;
    const connection = await Connection.open(address);
    connections.push(connection);
    return connection;
  }

  async function info() {
    const connection = await connect();
    const text = String(await connection.call('INFO', 'keelway'));
    connection.close();
    return infoFieldsOf(text);
  }

  function shardOf(key: string) {
    return placement.shardOf(Buffer.from(key), 0, Buffer.byteLength(key));
  }

  return {
    address: proxy.address as Address,
    listenerAddresses: proxy.listenerAddresses as Address[],
    adminAddress: proxy.adminAddress as Address,
    settings,
    logs,
    connect,
    info,
    shardOf,
    /** Reads a counter from `INFO keelway`. */
    counter: async (name: string) => Number((await info()).get(name)),
    /** Counts how many replicas serve reads, over all shards. */
    async replicasInRotation() {
      const lines = [...(await info()).values()].join('\n');
      return [...lines.matchAll(/in_rotation=(\d+)/g)].reduce((sum, [, n]) => sum + Number(n), 0);
    },
    /** Returns a key that starts with `prefix` and lives on that shard. */
    keyOn(shard: number, prefix = 'key') {
      return firstKeyWhere(prefix, (key) => shardOf(key) === shard);
    },
    /**
     * Reloads the settings as SIGHUP does. `changes` replaces top-level keys of the first config.
     */
    reload(changes: object) {
      proxy.reload(parseSettings({ listen: '127.0.0.1:0', ...config, ...changes }));
    },
    /** Stops the proxy as SIGTERM does, and leaves the connections for it to close. */
    stop: () => proxy.close(),
    async close() {
      for (const connection of connections) connection.close();
      await proxy.close();
    },
  };
}

/** Starts a fleet that lasts for the current test. */
export async function testFleet(options: Partial<FleetOptions> = {}): Promise<Fleet> {
  const fleet = await startFleet({ shards: 1, replicas: 1, sentinels: 3, ...options });
  onTestFinished(() => fleet.stop());
  return fleet;
}

/** Starts a proxy that lasts for the current test. */
export async function proxyWith(config: object): Promise<TestProxy> {
  const proxy = await openProxy(config);
  onTestFinished(() => proxy.close());
  return proxy;
}

/** Starts a proxy in front of the fleet, for the current test. */
export function testProxy(fleet: Fleet, config: object = {}): Promise<TestProxy> {
  return proxyWith({ ...configFor(fleet), ...config });
}

/** Starts a proxy for the current test, and connects to it. */
export async function clientWith(config: object): Promise<Connection> {
  return (await proxyWith(config)).connect();
}
