// Wires the parts of the proxy together.
//
//   client ─► server ─► commands ─► shard ─► Redis
//                          │          ▲
//                      placement   topology ◄─ Sentinel | fixed

import { setTimeout as sleep } from 'node:timers/promises';
import { Hub } from './commands/pubsub/hub.js';
import { ScriptCache } from './commands/script-cache.js';
import { Catalog } from './commands/table/catalog.js';
import type { Settings } from './config/settings.js';
import type { Logger } from './log.js';
import { createPlacement } from './placement/placement.js';
import { Clients } from './server/clients.js';
import { formatEndpoint, listen, type Endpoint } from './server/listener.js';
import { ShardCounters } from './shard/context.js';
import { Lanes } from './shard/lane.js';
import { Caller } from './shard/request.js';
import { Shard } from './shard/shard.js';
import { socketRuntime } from './shard/socket-runtime.js';
import { logChange } from './topology/describe.js';
import { fixedSource } from './topology/fixed.js';
import { SentinelSource } from './topology/sentinel/source.js';
import type { ShardTopology, TopologySource } from './topology/topology.js';

export interface Proxy {
  /** Where it listens, with the real port in place of 0. */
  readonly address: Endpoint;
  close(): Promise<void>;
}

/** How long the port stays shut for want of a server's own command table. */
const CATALOG_WAIT_MS = 1000;

function startShards(settings: Settings, log: Logger): { shards: Shard[]; close(): void } {
  const fixed = new Map(
    settings.shards.flatMap(({ name, address }) => (address ? [[name, address]] : [])),
  );
  const monitored = settings.shards.map(({ name }) => name).filter((name) => !fixed.has(name));
  const sources: TopologySource[] = [fixedSource(fixed)];
  if (monitored.length > 0) sources.push(new SentinelSource(monitored, settings, log));

  const shards = new Map(
    settings.shards.map(({ name }) => {
      const context = {
        name,
        options: settings,
        runtime: socketRuntime,
        log: log.child({ shard: name }),
        counters: new ShardCounters(),
      };
      const source = fixed.has(name) ? sources[0]! : sources[1]!;
      return [name, new Shard(context, () => source.refresh(name))];
    }),
  );
  const logged = new Map<string, ShardTopology>();
  for (const source of sources) {
    source.start((name, topology) => {
      logChange(log.child({ shard: name }), logged.get(name), topology);
      logged.set(name, topology);
      shards.get(name)!.setTopology(topology);
    });
  }
  return {
    shards: [...shards.values()],
    close() {
      for (const part of [...sources, ...shards.values()]) part.close();
    },
  };
}

export async function startProxy(settings: Settings, log: Logger): Promise<Proxy> {
  const fleet = startShards(settings, log);
  const lanes = new Lanes(settings.backend.linksPerNode);
  const catalog = new Catalog(settings.commands);
  const { shards } = fleet;
  const clients = new Clients(
    {
      settings,
      lanes,
      layout: { placement: createPlacement(settings), hashTags: settings.hashTags, shards },
      catalog,
      monitors: new Set(),
      hub: new Hub(shards),
      scripts: new ScriptCache(settings.limits.scriptCacheBytes),
    },
    log,
  );

  const stopping = new AbortController();
  const caller = new Caller(0, lanes.of(0, 2, settings.backend.db));
  await Promise.race([
    catalog.load(fleet.shards, caller, log, stopping.signal).then(() => {
      clients.limits = { ...clients.limits, argumentBytes: catalog.server.argumentBytes };
    }),
    sleep(CATALOG_WAIT_MS, undefined, { ref: false }),
  ]);
  const closeFleet = (): void => {
    stopping.abort();
    fleet.close();
  };

  try {
    const { server, address } = await listen(settings.listen, (socket) => clients.accept(socket));
    server.on('error', (error) => log.error({ cause: error.message }, 'cannot accept a client'));
    log.info({ address: formatEndpoint(address) }, 'listening');
    return {
      address,
      async close() {
        server.close();
        await clients.close();
        closeFleet();
      },
    };
  } catch (error) {
    await clients.close();
    closeFleet();
    throw error;
  }
}
