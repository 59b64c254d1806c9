// StartupAgreement, which keeps a newly started proxy from serving while running proxies place keys
// differently. This file does no I/O.
//
// A proxy names its link before it lists the master's clients. So if two proxies that disagree
// start at once, at least one sees the other. A proxy that sees a disagreement renames its links as
// waiting. Once the disagreement is gone, it restores their names and checks once more.

import { withoutPort } from '../io/address.js';
import {
  disagreeing,
  parseLinkName,
  WAITING,
  type LinkName,
  type ListedLink,
} from './link-name.js';

/** Even an idle proxy probes about every 10 s, so a link that has been idle this long is dead. */
const DEAD_AFTER_SECONDS = 30;
/** While some shard has not been checked yet, the other shards are rechecked for only this long. */
const MAX_WAIT_MS = 2000;

export interface StartupAgreementHost {
  /** Returns the shards whose client lists can show other proxies. */
  shardNames(): readonly string[];
  /** Called when `isWaiting` changes. The links must be renamed, and no shard may go on serving. */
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
    `a running proxy on ${withoutPort(other.address)} places keys otherwise; give this one the same ` +
    'placement, hashTags and shards, in the same order, and the same pins, hash and hashTagDelimiters, or set allowDisagreement'
  );
}

export class StartupAgreement {
  isWaiting = false;
  /**
   * For each shard that has been checked, the disagreement that its last CLIENT LIST showed, or
   * null.
   */
  private readonly objections = new Map<string, string | null>();
  /**
   * The time since which no shard has shown a disagreement. It is Infinity before the first clean
   * check and after a disagreement, and -Infinity once every shard has agreed.
   */
  private clearSince = Infinity;

  constructor(private readonly host: StartupAgreementHost) {}

  /** The reason why the proxy may not serve, or null if there is none. */
  get objection(): string | null {
    const found = this.host.shardNames().map((name) => this.objections.get(name));
    return found.find((it) => typeof it === 'string') ?? null;
  }

  /**
   * Returns true if the proxy may use this shard without further checks. A shard that was slow or
   * down at startup may be the only one that shows a disagreement, so it is checked when it first
   * answers.
   */
  isAdmitted(shard: string, now: number): boolean {
    if (this.clearSince === -Infinity) return true;
    return this.objections.has(shard) && now - this.clearSince >= MAX_WAIT_MS;
  }

  /**
   * Checks the proxies' links that a shard's master lists. Returns the reason why the shard may not
   * serve yet, or null if it may.
   */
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

  /**
   * Drops a shard's last result. Call it when the shard's master is gone, since no later check
   * could then clear a disagreement that it showed.
   */
  forget(shard: string): void {
    this.objections.delete(shard);
  }
}
