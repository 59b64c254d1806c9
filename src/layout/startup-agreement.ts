// Keeps a proxy that has just started from serving while running proxies place keys otherwise. No I/O.
//
// A link is named before the master's clients are listed, so of two newcomers that disagree at least one
// sees the other. Whoever sees that marks its links as waiting. Once the way is clear it takes the mark
// off, and looks once more.

import {
  disagreeing,
  parseLinkName,
  WAITING,
  type LinkName,
  type ListedLink,
} from './link-name.js';

/** A proxy probes every 10 s or so, even when idle. A link that has been silent for longer is dead. */
const DEAD_AFTER_SECONDS = 30;
/** While some shard has not been looked at, the others are looked at again for only this long. */
const MAX_WAIT_MS = 2000;

export interface StartupAgreementHost {
  /** The shards that can show other proxies. */
  shardNames(): readonly string[];
  /** `isWaiting` has changed, so the links must be renamed, and no shard may go on serving. */
  onChange(): void;
}

function objectionIn(listed: readonly ListedLink[], own: Omit<LinkName, 'use'>): string | null {
  const links = listed.filter(
    ({ name, idleSeconds }) => idleSeconds < DEAD_AFTER_SECONDS && !name.endsWith(WAITING),
  );
  const ahead = links
    .map(({ name }) => parseLinkName(name))
    .find((it) => it?.db === own.db && it.epoch > own.epoch);
  if (ahead) {
    return `running proxies follow the layout record of epoch ${ahead.epoch}, which this one has yet to find`;
  }
  const [other] = disagreeing(links, own);
  if (other === undefined) return null;
  return (
    `a running proxy on ${other.address.replace(/:\d+$/, '')} places keys otherwise; give this one the same ` +
    'placement, hashTags and shards, in the same order, or set allowDisagreement'
  );
}

export class StartupAgreement {
  isWaiting = false;
  /** By shard: what its last list of clients showed. */
  private readonly objections = new Map<string, string | null>();
  /** Since when no shard has shown a disagreement; -Infinity once all of them have agreed. */
  private clearSince = Infinity;

  constructor(private readonly host: StartupAgreementHost) {}

  /** Why the proxy may not serve, if it may not. */
  get objection(): string | null {
    const found = this.host.shardNames().map((name) => this.objections.get(name));
    return found.find((it) => typeof it === 'string') ?? null;
  }

  /**
   * Whether the proxy may use this shard whatever other proxies do. A shard that was slow or down at the
   * start may be the only one that shows a disagreement, so it is looked at when it first answers.
   */
  isAdmitted(shard: string, now: number): boolean {
    if (this.clearSince === -Infinity) return true;
    return this.objections.has(shard) && now - this.clearSince >= MAX_WAIT_MS;
  }

  /** Takes the proxies' links on a master. Says why that shard may not serve. */
  check(
    shard: string,
    links: readonly ListedLink[],
    own: Omit<LinkName, 'use'>,
    now: number,
  ): string | null {
    if (this.isAdmitted(shard, now)) return null;
    this.objections.set(shard, objectionIn(links, own));
    const { objection } = this;
    if (objection === null && !this.isWaiting) {
      const isComplete = this.host.shardNames().every((name) => this.objections.has(name));
      this.clearSince = isComplete ? -Infinity : Math.min(this.clearSince, now);
      return null;
    }
    this.clearSince = Infinity;
    if (objection === null) this.objections.clear();
    if (this.isWaiting !== (objection !== null)) {
      this.isWaiting = objection !== null;
      this.host.onChange();
    }
    return objection ?? 'the other proxies must be looked at once more';
  }

  /** A shard whose master has gone since can no longer withdraw what it showed. */
  forget(shard: string): void {
    this.objections.delete(shard);
  }
}
