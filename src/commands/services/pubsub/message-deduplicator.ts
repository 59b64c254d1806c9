// A cluster brings each message to every node. This lets the first copy through, whichever feed has
// it, so that losing one node loses no message. No I/O.

import { createHash } from 'node:crypto';

/** How far, and how long, one feed may at least be behind the others before its copies count as new. */
const REMEMBERED = { messages: 50_000, ms: 30_000 };
const LONGEST_KEY = 96;
/** How long after a feed's new link its node may still get, over the cluster's bus, what others had before. */
const LATE_MS = 5000;

interface Tally {
  /** How many messages with these bytes have been let through. */
  passed: number;
  readonly byLink: Map<object, number>;
  /** Copies that a feed with a new link has been credited with, and may yet bring. */
  owed?: Map<object, { copies: number; readonly until: number }>;
}

export class MessageDeduplicator {
  private recent = new Map<string, Tally>();
  private older = new Map<string, Tally>();
  private turnedAt = 0;

  /** `feeds` is how many copies will come. */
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
    tally.owed?.forEach(({ copies, until }, debtor, owed) => {
      if (copies === 0 || now >= until) owed.delete(debtor);
    });
    const debt = isFirst ? tally.owed?.get(subscriberLink) : undefined;
    if (debt !== undefined) {
      // If it is a new message after all, the other feeds bring it.
      debt.copies--;
      return false;
    }
    tally.byLink.set(subscriberLink, count);
    tally.passed = Math.max(tally.passed, count);
    older.delete(key);
    const level = [...tally.byLink.values()].filter((it) => it === tally.passed).length;
    if (level < linkCount || tally.owed?.size) recent.set(key, tally);
    else recent.delete(key);
    return isFirst;
  }

  /** For a feed with a new link. The copies that it lacks were missed, or have yet to reach its node. */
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
    const age = now - this.turnedAt;
    if (this.recent.size < REMEMBERED.messages && age < REMEMBERED.ms) return;
    this.older = age < 2 * REMEMBERED.ms ? this.recent : new Map<string, Tally>();
    this.recent = new Map();
    this.turnedAt = now;
  }
}
