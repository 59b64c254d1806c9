// Wires the parts of the proxy together.
//
//   client ─► server ─► commands ─► shard ─► Redis
//                          │          ▲
//         placement ◄── layout ──► topology ◄─ Sentinel | Cluster | fixed

import { setTimeout as sleep } from 'node:timers/promises';
import { Readiness } from './admin/readiness.js';
import type { Admin } from './admin/server.js';
import { Users } from './commands/access/users.js';
import { Borrowing } from './commands/borrowing.js';
import { Hub } from './commands/pubsub/hub.js';
import { Sampler } from './commands/sampler.js';
import { ScriptCache } from './commands/script-cache.js';
import { Catalog } from './commands/table/catalog.js';
import { CatalogLoader } from './commands/table/catalog-loader.js';
import { touchingMasters } from './commands/touches.js';
import { applyReload, liveCopy } from './config/reload.js';
import type { Settings } from './config/settings.js';
import { Follower } from './layout/follower.js';
import { Patrol } from './layout/patrol.js';
import type { Logger } from './log.js';
import { Clients } from './server/clients.js';
import { formatEndpoint, type Endpoint } from './server/bind.js';
import { listen, type Listener } from './server/listener.js';
import { Lanes } from './shard/lane.js';
import { Caller } from './shard/request.js';

export interface Proxy {
  /** Where it listens, with the real port in place of 0. */
  readonly address: Endpoint;
  /** The same for `admin`, if that is set. */
  readonly adminAddress: Endpoint | null;
  /** Drops no client. Throws a `ConfigError`, with nothing changed, when the settings cannot be taken. */
  reload(settings: Settings): void;
  close(): Promise<void>;
}

/** How long the port stays shut for want of a server's own command table, or of a layout record. */
const START_WAIT_MS = 1000;
const LAYOUT_SETTINGS = ['shards', 'sentinels', 'cluster', 'placement', 'hashTags'];

/** One node may have lost its record, so every master that answers is read before any is used. */
async function hearFromAll(follower: Follower, signal: AbortSignal): Promise<void> {
  while (!signal.aborted && !follower.layout.shards.every(({ isTried }) => isTried)) await sleep(1);
}

export async function startProxy(given: Settings, log: Logger): Promise<Proxy> {
  const settings = liveCopy(given);
  const follower = new Follower(settings, log);
  const patrol = new Patrol(follower, log);
  const lanes = new Lanes(settings.backend.linksPerNode);
  const catalog = new Catalog(settings.commands);
  const users = new Users(settings.auth);
  const sampler = new Sampler();
  const borrowing = new Borrowing(settings.limits);
  const readiness = new Readiness();
  const clients = new Clients(
    {
      settings,
      lanes,
      layout: follower.layout,
      standing: {
        get isFileStale() {
          return follower.isFileStale;
        },
        get disagreeingProxies() {
          return patrol.disagreeingProxies;
        },
      },
      catalog,
      users,
      monitors: new Set(),
      hub: new Hub(follower),
      scripts: new ScriptCache(settings.limits),
      borrowing,
      sampler,
    },
    log,
  );
  follower.roster.onReplicaRead = touchingMasters(catalog, lanes);
  follower.onLayout = (layout) => clients.setLayout(layout);

  const stopping = new AbortController();
  const caller = new Caller(0, lanes.of(0, 2, settings.backend.db));
  const catalogLoader = new CatalogLoader(catalog, log, {
    shards: () => follower.layout.shards,
    caller,
    signal: stopping.signal,
    onChange: () => clients.reconfigure(),
  });
  follower.roster.onNewMaster = () => catalogLoader.refresh();
  catalog.onUnknownCommand = () => catalogLoader.refreshSparingly();
  let admin: Admin | null = null;
  async function closeAll(): Promise<void> {
    readiness.phase = 'draining';
    await clients.close();
    stopping.abort();
    patrol.close();
    follower.close();
    admin?.close();
  }

  async function open(): Promise<Listener> {
    const patience = sleep(START_WAIT_MS, undefined, { ref: false });
    if (settings.admin !== undefined) {
      const { startAdmin } = await import('./admin/server.js');
      const unreadiness = (): string | null =>
        readiness.objection(follower.layout, follower.newcomer.objection);
      const subject = {
        settings,
        follower,
        patrol,
        clients,
        catalog,
        borrowing,
        users,
        sampler,
        unreadiness,
      };
      admin = await startAdmin(settings.admin, subject, log);
    }
    await Promise.race([
      Promise.all([catalogLoader.loaded, hearFromAll(follower, stopping.signal)]),
      patience,
    ]);
    patrol.start();
    return listen(settings, log, (socket) => clients.accept(socket));
  }

  const listener = await open().catch(async (error: unknown) => {
    await closeAll();
    throw error;
  });
  readiness.phase = 'serving';
  const adminAddress = (admin as Admin | null)?.address ?? null;
  log.info(
    {
      address: formatEndpoint(listener.address),
      admin: adminAddress ? formatEndpoint(adminAddress) : undefined,
    },
    'listening',
  );
  return {
    address: listener.address,
    adminAddress,
    reload(next) {
      const differing = applyReload(settings, next);
      const isFollowed = follower.setFile(next);
      const ignored = differing.filter((name) => !(isFollowed && LAYOUT_SETTINGS.includes(name)));
      log.level = settings.log.level;
      follower.roster.setLogLevel(log.level);
      users.configure(settings.auth);
      catalog.rebuild(log);
      catalogLoader.refresh();
      clients.reconfigure();
      listener.reconfigure();
      if (ignored.length > 0) log.warn({ ignored }, 'some changed settings take a restart');
      log.info('settings reloaded');
    },
    close() {
      listener.close();
      return closeAll().then(() => listener.cutOff());
    },
  };
}
