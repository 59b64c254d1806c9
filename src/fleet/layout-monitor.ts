// LayoutMonitor, which polls the masters. It restores a layout record that a master has lost, finds
// other proxies that place keys differently, and reads how far a reshard has got.

import type { Logger } from '../log.js';
import { recordIn, readRecordCommand } from '../shard/link/epoch-guard.js';
import type { Shard } from '../shard/shard.js';
import { installCommand } from '../migration/fence.js';
import type { LayoutWatcher } from './layout-watcher.js';
import { disagreeing, linksIn, progressIn, WAITING, type Progress } from '../layout/link-name.js';
import { parseRecord } from '../layout/record.js';

const ROUND_MS = 1000;
/**
 * How often a fleet that has no layout record is asked for one. A reshard announces its record to
 * the proxies, so this poll matters only if that announcement was missed.
 */
const NO_RECORD_MS = 5000;
/**
 * The pause between two CLIENT LIST calls grows with the number of links in the reply, so that a
 * thousand proxies ask a node no more often than ten would.
 */
const LIST_MS = { least: 5000, perLink: 200, perLinkInReshard: 20 };

export class LayoutMonitor {
  /**
   * How far the reshard has got in scanning the old shards. It is null when no scan is running, and
   * is read only if the admin port is on.
   */
  progress: Progress | null = null;
  private progressDueAt = 0;
  private readonly recordDueAt = new WeakMap<Shard, number>();
  private readonly listDueAt = new WeakMap<Shard, number>();
  private readonly disagreeingCounts = new WeakMap<Shard, number>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly layoutWatcher: LayoutWatcher,
    private readonly log: Logger,
  ) {}

  /** The number of proxies that place keys differently, on the shard that has shown the most. */
  get disagreeingProxies(): number {
    return Math.max(
      ...this.layoutWatcher.router.shards.map((it) => this.disagreeingCounts.get(it) ?? 0),
    );
  }

  start(): void {
    for (const shard of this.layoutWatcher.router.shards) {
      Promise.all([this.checkRecord(shard), this.checkPeers(shard)]).catch((err: unknown) =>
        this.log.error({ err }, 'internal error'),
      );
    }
    void this.checkProgress();
    this.timer = setTimeout(() => this.start(), ROUND_MS * (0.75 + Math.random() / 2));
  }

  close(): void {
    clearTimeout(this.timer);
  }

  private async checkRecord(shard: Shard): Promise<void> {
    const { layoutWatcher, recordDueAt } = this;
    const { record } = layoutWatcher.router;
    const now = performance.now();
    if (record === null && now < (recordDueAt.get(shard) ?? 0)) return;
    recordDueAt.set(shard, now + NO_RECORD_MS);
    const stored = await shard.askOnProbeLink(readRecordCommand(shard.isCluster));
    if (stored === undefined) return;
    const text = recordIn(stored) ?? '';
    if (layoutWatcher.checkRecord(text) !== null || record === null) return;
    if (parseRecord(text)?.epoch === record.epoch) return;
    const reply = await shard.askOnProbeLink(installCommand(record, shard.isCluster));
    if (typeof reply === 'string' && parseRecord(text) === null) {
      shard.context.log.warn({ epoch: record.epoch }, 'restored the layout record');
    }
  }

  private async checkProgress(): Promise<void> {
    const { router, settings } = this.layoutWatcher;
    const shard = router.shards.find(({ isServing }) => isServing);
    if (router.migrator === null) this.progress = null;
    if (!router.migrator || !settings.admin || !shard || performance.now() < this.progressDueAt)
      return;
    this.progressDueAt = Infinity;
    const list = await shard.askOnProbeLink(['CLIENT', 'LIST']);
    const links = typeof list === 'string' ? linksIn(list) : [];
    this.progressDueAt = performance.now() + links.length * LIST_MS.perLinkInReshard;
    this.progress = progressIn(links, settings.backend.db);
  }

  private async checkPeers(shard: Shard): Promise<void> {
    const { layoutWatcher, listDueAt } = this;
    const { name, log, options } = shard.context;
    if (shard.isCluster || performance.now() < (listDueAt.get(shard) ?? 0)) return;
    listDueAt.set(shard, Infinity);
    const list = await shard.askOnProbeLink(['CLIENT', 'LIST']);
    const lines = typeof list === 'string' ? list.split('\n').length : 0;
    const pause = list === undefined ? 0 : Math.max(LIST_MS.least, lines * LIST_MS.perLink);
    listDueAt.set(shard, performance.now() + pause);
    if (typeof list !== 'string') return;
    const { epoch } = layoutWatcher.router;
    const own = { db: options.backend.db, epoch, keysDigest: layoutWatcher.keysDigestOf(name) };
    const others = disagreeing(linksIn(list), own).filter(
      (it) => !it.name.endsWith(`:${own.keysDigest}${WAITING}`),
    );
    this.disagreeingCounts.set(shard, others.length);
    if (others.length === 0) return;
    const isOneWaiting =
      layoutWatcher.startupAgreement.isWaiting || others.every((it) => it.name.endsWith(WAITING));
    const effect = isOneWaiting
      ? 'the newer of the two does not serve'
      : 'keys written through one are missing through the other';
    log.error(
      { proxies: others.slice(0, 10).map(({ address }) => address) },
      `another proxy disagrees about placement, so ${effect}; ` +
        'give all the same placement, hashTags and shards, in the same order, and the same pins, hash and hashTagDelimiters',
    );
  }
}
