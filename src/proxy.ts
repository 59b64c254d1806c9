// startProxy, which builds one proxy out of its parts and opens its port. A command passes through
// the folders in this order, and `topology` tells each shard which node is its master.
//
//   client ─► server ─► commands ─► fleet ─► shard ─► Redis

import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Readiness } from './admin/readiness.js';
import type { Admin } from './admin/server.js';
import { AclLog } from './commands/acl/acl-log.js';
import { Users } from './commands/acl/users.js';
import { commandTableOf } from './commands/pipeline/route-choice.js';
import { CatalogLoader } from './commands/services/catalog-loader.js';
import { DedicatedLinkLimit } from './commands/services/dedicated-link-limit.js';
import { KeySampler } from './commands/services/key-sampler.js';
import { MaintenanceNotifier } from './commands/services/maintenance-notifier.js';
import { OwnCalls } from './commands/services/own-calls.js';
import { OwnErrors } from './commands/services/own-errors.js';
import { SubscriptionHub } from './commands/services/pubsub/subscription-hub.js';
import { replicaReadToucher } from './commands/services/replica-read-touches.js';
import { ScriptCache } from './commands/services/script-cache.js';
import { ScriptKeyAnalysis } from './commands/services/script-key-analysis.js';
import { SlowLog } from './commands/services/slow-log.js';
import { Catalog } from './commands/spec/catalog.js';
import type { ListenerSettings } from './config/listener-entry.js';
import { applyReload, liveCopy } from './config/reload.js';
import type { Settings } from './config/settings.js';
import { HiddenKeyCheck } from './fleet/hidden-key-check.js';
import { LayoutMonitor } from './fleet/layout-monitor.js';
import { LayoutWatcher } from './fleet/layout-watcher.js';
import type { Logger } from './log.js';
import { formatEndpoint, type Endpoint } from './server/bind.js';
import { Clients } from './server/clients.js';
import { inheritedSockets } from './server/inherited-sockets.js';
import { listenOnAll } from './server/listener-set.js';
import type { Listener } from './server/listener.js';
import { LinkProfiles } from './shard/link/link-profile.js';
import { Caller } from './shard/request.js';

export interface Proxy {
  /** The address that the proxy listens on. If port 0 was configured, this has the real port. */
  readonly address: Endpoint;
  /** The addresses of `listeners`, in the same order and with their real ports. */
  readonly listenerAddresses: readonly Endpoint[];
  /** The address of the admin server, with its real port, or null if `admin` is not set. */
  readonly adminAddress: Endpoint | null;
  /**
   * Applies new settings to the running proxy. It closes only clients whose user has been removed
   * or has lost rights that they are using. If the settings cannot be applied, it throws a
   * `ConfigError` and changes nothing.
   */
  reload(settings: Settings): void;
  /** Logs and counts a reload whose settings could not be read or applied. */
  noteFailedReload(cause: Error): void;
  close(): Promise<void>;
}

/**
 * The longest that the port stays closed at start-up while the proxy waits for a master's command
 * table and for the layout record.
 */
const START_WAIT_MS = 1000;
const LAYOUT_SETTINGS = [
  'shards',
  'sentinels',
  'cluster',
  'placement',
  'hash',
  'hashTags',
  'hashTagDelimiters',
  'pins',
];

/**
 * Waits until every master has answered its probe or been found unreachable. One node may have lost
 * its layout record, so the record must be read from all of them before any is used.
 */
async function waitForMasterProbes(
  layoutWatcher: LayoutWatcher,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted && !layoutWatcher.router.shards.every(({ isTried }) => isTried))
    await sleep(1);
}

/** `environment` may name listening sockets that systemd has passed to this process. */
export async function startProxy(
  given: Settings,
  log: Logger,
  environment: NodeJS.ProcessEnv = {},
): Promise<Proxy> {
  const settings = liveCopy(given);
  const { socketMode, reusePort } = settings;
  const binding = { socketMode, reusePort, inherited: inheritedSockets(settings, environment) };
  const layoutWatcher = new LayoutWatcher(settings, log);
  const layoutMonitor = new LayoutMonitor(layoutWatcher, log);
  const profiles = new LinkProfiles(settings.backend.linksPerNode);
  const catalog = new Catalog(settings.commands, commandTableOf);
  const users = new Users(settings.auth);
  const aclLog = new AclLog(log);
  const slowLog = new SlowLog(settings.slowLog, catalog);
  const reloads = { failures: 0, hasLastFailed: false };
  const sampler = new KeySampler();
  const dedicatedLinkLimit = new DedicatedLinkLimit(settings.limits);
  const maintenance = new MaintenanceNotifier(layoutWatcher);
  const hiddenKeyCheck = new HiddenKeyCheck(layoutWatcher, profiles);
  const cache = layoutWatcher.shardSet.cache?.memory ?? null;
  const readiness = new Readiness();
  const openListeners: ListenerSettings[] = [];
  const clients = new Clients(
    {
      settings,
      runId: randomBytes(20).toString('hex'),
      listeners: openListeners,
      profiles,
      router: layoutWatcher.router,
      layoutHealth: {
        get isFileStale() {
          return layoutWatcher.isFileStale;
        },
        get hiddenKeys() {
          return hiddenKeyCheck.hiddenKeys;
        },
        get disagreeingProxies() {
          return layoutMonitor.disagreeingProxies;
        },
      },
      catalog,
      users,
      aclLog,
      slowLog,
      monitors: new Set(),
      hub: new SubscriptionHub(layoutWatcher),
      ownCalls: new OwnCalls(),
      ownErrors: new OwnErrors(),
      scripts: new ScriptCache(settings.limits),
      scriptKeys: new ScriptKeyAnalysis(),
      dedicatedLinkLimit,
      sampler,
      maintenance,
      cache,
    },
    log,
  );
  layoutWatcher.shardSet.onReplicaRead = replicaReadToucher(catalog, profiles);
  layoutWatcher.shardSet.onNotServing = () => maintenance.pollSoon();

  const stopping = new AbortController();
  const caller = new Caller(0, profiles.of(0, 2, settings.backend.db));
  const catalogLoader = new CatalogLoader(catalog, log, {
    shards: () => layoutWatcher.router.shards,
    caller,
    signal: stopping.signal,
    onChange: () => clients.reconfigure(),
  });
  layoutWatcher.onLayout = (router) => {
    catalogLoader.onShardsChanged();
    return clients.setLayout(router);
  };
  layoutWatcher.shardSet.onNewMaster = () => catalogLoader.refresh();
  catalog.onUnknownCommand = () => catalogLoader.refreshThrottled();
  let admin: Admin | null = null;
  async function closeAll(): Promise<void> {
    readiness.phase = 'draining';
    await clients.close();
    stopping.abort();
    layoutMonitor.close();
    layoutWatcher.close();
    admin?.close();
  }

  async function open(): Promise<Listener[]> {
    const startWaitOver = sleep(START_WAIT_MS, undefined, { ref: false });
    if (settings.admin !== undefined) {
      const { startAdmin } = await import('./admin/server.js');
      const notReadyReason = (): string | null =>
        readiness.notReadyReason(layoutWatcher.router, layoutWatcher.startupAgreement.objection);
      const sources = {
        settings,
        layoutWatcher,
        layoutMonitor,
        hiddenKeyCheck,
        cache,
        clients,
        catalog,
        dedicatedLinkLimit,
        users,
        aclLog,
        slowLog,
        reloads,
        sampler,
        notReadyReason,
      };
      admin = await startAdmin(settings.admin, binding, sources, log);
    }
    await Promise.race([
      Promise.all([catalogLoader.loaded, waitForMasterProbes(layoutWatcher, stopping.signal)]),
      startWaitOver,
    ]);
    layoutMonitor.start();
    hiddenKeyCheck
      .run(stopping.signal)
      .catch((err: unknown) => log.error({ err }, 'internal error'));
    return listenOnAll(settings, binding, log, openListeners, (socket, listener) =>
      clients.accept(socket, listener),
    );
  }

  const listeners = await open().catch(async (error: unknown) => {
    await closeAll();
    throw error;
  });
  readiness.phase = 'serving';
  const [address, ...listenerAddresses] = listeners.map((it) => it.address) as [
    Endpoint,
    ...Endpoint[],
  ];
  const adminAddress = (admin as Admin | null)?.address ?? null;
  log.info(
    {
      address: formatEndpoint(address),
      listeners: listenerAddresses.length > 0 ? listenerAddresses.map(formatEndpoint) : undefined,
      admin: adminAddress ? formatEndpoint(adminAddress) : undefined,
    },
    'listening',
  );
  return {
    address,
    listenerAddresses,
    adminAddress,
    reload(next) {
      const differing = applyReload(settings, next);
      const isFollowed = layoutWatcher.setFile(next);
      const ignored = differing.filter((name) => !(isFollowed && LAYOUT_SETTINGS.includes(name)));
      log.level = settings.log.level;
      layoutWatcher.shardSet.setLogLevel(log.level);
      users.configure(settings.auth);
      catalog.rebuild(log);
      catalogLoader.refresh();
      clients.reconfigure();
      for (const listener of listeners) listener.reconfigure();
      if (ignored.length > 0) log.warn({ ignored }, 'some changed settings take a restart');
      log.info('settings reloaded');
      reloads.hasLastFailed = false;
    },
    noteFailedReload({ message }) {
      log.error({ cause: message }, 'reload failed; nothing has changed');
      reloads.failures++;
      reloads.hasLastFailed = true;
    },
    close() {
      for (const listener of listeners) listener.close();
      return closeAll().then(() => listeners.forEach((it) => it.destroyTlsSockets()));
    },
  };
}
