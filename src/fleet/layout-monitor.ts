// LayoutMonitor, which polls the masters. It restores a layout record that a master has lost, finds
// other proxies that place keys differently, and reads how far a reshard has got.

import {
  disagreeing,
  linksIn,
  parseLinkName,
  progressIn,
  WAITING,
  type ListedLink,
  type Progress,
} from '../layout/link-name.js';
import { parseRecord } from '../layout/record.js';
import type { Logger } from '../log.js';
import { installCommand } from '../migration/fence.js';
import { FENCE_GRACE_MS } from '../shard/fence-timing.js';
import { readRecordCommand, recordIn } from '../shard/link/epoch-guard.js';
import type { Shard } from '../shard/shard.js';
import type { LayoutWatcher } from './layout-watcher.js';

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
  /** The router's epoch, and when a round first saw it. */
  private current = { epoch: 0, since: 0 };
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
    const { epoch } = this.layoutWatcher.router;
    if (epoch !== this.current.epoch) this.current = { epoch, since: performance.now() };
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
      this.listDueAt.delete(shard);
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

  /**
   * While a master lacks the record, a proxy that does not know the layout can open a link to it, and
   * write keys in the wrong place. Once that link is killed, the proxy opens another, which reads the record.
   */
  private async killOutdatedLinks(
    shard: Shard,
    links: readonly ListedLink[],
    epoch: number,
  ): Promise<void> {
    const { log, options } = shard.context;
    const { current } = this;
    // The fence of a new layout gives the proxies time to leave the old one by themselves.
    if (current.epoch !== epoch || performance.now() - current.since < FENCE_GRACE_MS) return;
    const outdated = links.filter(({ name }) => {
      const link = parseLinkName(name);
      return link?.use === 'data' && link.db === options.backend.db && link.epoch < epoch;
    });
    const replies = await Promise.all(
      outdated.map(({ id, address }) =>
        shard.askOnProbeLink(['CLIENT', 'KILL', 'ID', id, 'ADDR', address]),
      ),
    );
    const killed = outdated.filter((_, n) => replies[n] === 1);
    if (killed.length === 0) return;
    log.error(
      { proxies: killed.slice(0, 10).map(({ address }) => address) },
      'closed the links of a proxy that does not follow the layout record; keys that it wrote may be on the wrong shard',
    );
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
    const links = linksIn(list);
    await this.killOutdatedLinks(shard, links, epoch);
    if (layoutWatcher.router.epoch !== epoch) return;
    const others = disagreeing(links, own).filter(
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
