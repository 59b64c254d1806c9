// Wires the parts of the proxy together.
//
//   client ─► server ─► commands ─► shard ─► Redis
//                          │          ▲
//                      placement   topology ◄─ Sentinel | fixed

import { setTimeout as sleep } from 'node:timers/promises';
import { Users } from './commands/access/users.js';
import { Borrowing } from './commands/borrowing.js';
import { Hub } from './commands/pubsub/hub.js';
import { ScriptCache } from './commands/script-cache.js';
import { Catalog } from './commands/table/catalog.js';
import { applyReload, liveCopy } from './config/reload.js';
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
  /** Drops no client. Throws a `ConfigError`, with nothing changed, when the settings cannot be taken. */
  reload(settings: Settings): void;
  close(): Promise<void>;
}

/** How long the port stays shut for want of a server's own command table. */
const CATALOG_WAIT_MS = 1000;

function startShards(
  settings: Settings,
  log: Logger,
  shardLogs: ReadonlyMap<string, Logger>,
): { shards: Shard[]; close(): void } {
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
        runtime: socketRuntime(settings.backend),
        log: shardLogs.get(name)!,
        counters: new ShardCounters(),
      };
      const source = fixed.has(name) ? sources[0]! : sources[1]!;
      return [name, new Shard(context, () => source.refresh(name))];
    }),
  );
  const logged = new Map<string, ShardTopology>();
  for (const source of sources) {
    source.start((name, topology) => {
      logChange(shardLogs.get(name)!, logged.get(name), topology);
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

export async function startProxy(given: Settings, log: Logger): Promise<Proxy> {
  const settings = liveCopy(given);
  const shardLogs = new Map(settings.shards.map(({ name }) => [name, log.child({ shard: name })]));
  const fleet = startShards(settings, log, shardLogs);
  const { shards } = fleet;
  const lanes = new Lanes(settings.backend.linksPerNode);
  const catalog = new Catalog(settings.commands);
  const users = new Users(settings.auth);
  const clients = new Clients(
    {
      settings,
      lanes,
      layout: { placement: createPlacement(settings), hashTags: settings.hashTags, shards },
      catalog,
      users,
      monitors: new Set(),
      hub: new Hub(shards),
      scripts: new ScriptCache(settings.limits),
      borrowing: new Borrowing(settings.limits),
    },
    log,
  );

  const stopping = new AbortController();
  const caller = new Caller(0, lanes.of(0, 2, settings.backend.db));
  await Promise.race([
    catalog.load(shards, caller, log, stopping.signal).then(
      () => clients.reconfigure(),
      (err: unknown) =>
        log.error({ err }, "cannot read the server's commands; using the bundled list"),
    ),
    sleep(CATALOG_WAIT_MS, undefined, { ref: false }),
  ]);
  async function closeAll(): Promise<void> {
    await clients.close();
    stopping.abort();
    fleet.close();
  }

  const listener = await listen(settings, log, (socket) => clients.accept(socket)).catch(
    async (error: unknown) => {
      await closeAll();
      throw error;
    },
  );
  log.info({ address: formatEndpoint(listener.address) }, 'listening');
  return {
    address: listener.address,
    reload(next) {
      const ignored = applyReload(settings, next);
      for (const logger of [log, ...shardLogs.values()]) logger.level = settings.log.level;
      users.configure(settings.auth);
      catalog.rebuild(log);
      clients.reconfigure();
      listener.reconfigure();
      if (ignored.length > 0) log.warn({ ignored }, 'some changed settings take a restart');
      log.info('settings reloaded');
    },
    close() {
      listener.close();
      return closeAll();
    },
  };
}
