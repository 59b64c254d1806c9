// MessageDeduplicator, which drops the duplicates of a cluster's pub/sub messages. A cluster sends
// each message to every node, and the proxy has a subscriber link to each master. The first copy is
// delivered, from whichever link, so losing one node loses no message. It does no I/O.

import { createHash } from 'node:crypto';

/**
 * A subscriber link may lag behind the others by this many messages, or for this long, and its
 * copies are still recognised as duplicates.
 */
const REMEMBERED = { messages: 50_000, ms: 30_000 };
const LONGEST_KEY = 96;
/**
 * For this long after a subscriber link has reconnected, its node may still receive messages over
 * the cluster bus that other nodes had earlier.
 */
const LATE_MS = 5000;

interface Tally {
  /** How many messages with these bytes have been delivered. */
  passed: number;
  readonly byLink: Map<object, number>;
  /**
   * For each subscriber link that has reconnected, the copies that it had not brought by then. They
   * are counted as received, but may still arrive.
   */
  owed?: Map<object, { copies: number; readonly until: number }>;
}

export class MessageDeduplicator {
  private recent = new Map<string, Tally>();
  private older = new Map<string, Tally>();
  private rotatedAt = 0;

  /**
   * Returns true if this copy should be delivered. `linkCount` is the number of copies to expect.
   */
  isFirst(frame: Buffer, subscriberLink: object, linkCount: number, now: number): boolean {
    this.forgetOld(now);
    const { recent, older } = this;
    const key =
      frame.length > LONGEST_KEY
        ? createHash('sha256').update(frame).digest('base64')
        : frame.toString('latin1');
    const tally: Tally = recent.get(key) ??
      older.get(key) ?? { passed: 0, byLink: new Map<object, number>() };
    const count = (tally.byLink.get(subscriberLink) ?? 0) + 1;
    const isFirst = count > tally.passed;
    tally.owed?.forEach(({ copies, until }, link, owed) => {
      if (copies === 0 || now >= until) owed.delete(link);
    });
    const debt = isFirst ? tally.owed?.get(subscriberLink) : undefined;
    if (debt !== undefined) {
      // This is taken for a late copy. If it is really a new message, the other links will bring
      // it.
      debt.copies--;
      return false;
    }
    tally.byLink.set(subscriberLink, count);
    tally.passed = Math.max(tally.passed, count);
    older.delete(key);
    const linksUpToDate = [...tally.byLink.values()].filter((it) => it === tally.passed).length;
    if (linksUpToDate < linkCount || tally.owed?.size) recent.set(key, tally);
    else recent.delete(key);
    return isFirst;
  }

  /**
   * Call this when a subscriber link has reconnected. The copies that it has not brought were
   * either missed or have yet to reach its node.
   */
  onReconnect(subscriberLink: object, now: number): void {
    for (const tally of [...this.recent.values(), ...this.older.values()]) {
      const lacking = tally.passed - (tally.byLink.get(subscriberLink) ?? 0);
      if (lacking === 0) continue;
      tally.byLink.set(subscriberLink, tally.passed);
      const earlier = tally.owed?.get(subscriberLink);
      const copies = lacking + (earlier && now < earlier.until ? earlier.copies : 0);
      (tally.owed ??= new Map()).set(subscriberLink, { copies, until: now + LATE_MS });
    }
  }

  private forgetOld(now: number): void {
    const age = now - this.rotatedAt;
    if (this.recent.size < REMEMBERED.messages && age < REMEMBERED.ms) return;
    this.older = age < 2 * REMEMBERED.ms ? this.recent : new Map<string, Tally>();
    this.recent = new Map();
    this.rotatedAt = now;
  }
}
