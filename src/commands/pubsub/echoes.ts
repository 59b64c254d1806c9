// A cluster brings each message to every node. This lets the first copy through, whichever feed has
// it, so that losing one node loses no message. No I/O.

import { createHash } from 'node:crypto';

/** How far, and how long, one feed may at least be behind the others before its copies count as new. */
const REMEMBERED = { messages: 50_000, ms: 30_000 };
const LONGEST_KEY = 96;

interface Tally {
  /** How many messages with these bytes have been let through. */
  passed: number;
  readonly byFeed: Map<object, number>;
}

export class Echoes {
  private recent = new Map<string, Tally>();
  private older = new Map<string, Tally>();
  private turnedAt = 0;

  /** `feeds` is how many copies will come. */
  isFirst(frame: Buffer, feed: object, feeds: number, now: number): boolean {
    this.forgetOld(now);
    const { recent, older } = this;
    const key =
      frame.length > LONGEST_KEY
        ? createHash('sha256').update(frame).digest('base64')
        : frame.toString('latin1');
    const tally = recent.get(key) ??
      older.get(key) ?? { passed: 0, byFeed: new Map<object, number>() };
    const count = (tally.byFeed.get(feed) ?? 0) + 1;
    const isFirst = count > tally.passed;
    tally.byFeed.set(feed, count);
    tally.passed = Math.max(tally.passed, count);
    older.delete(key);
    const level = [...tally.byFeed.values()].filter((it) => it === tally.passed).length;
    if (level < feeds) recent.set(key, tally);
    else recent.delete(key);
    return isFirst;
  }

  /** For a feed with a new link, which will never bring the copies that it has missed. */
  rejoin(feed: object): void {
    for (const { byFeed, passed } of [...this.recent.values(), ...this.older.values()])
      byFeed.set(feed, passed);
  }

  private forgetOld(now: number): void {
    const age = now - this.turnedAt;
    if (this.recent.size < REMEMBERED.messages && age < REMEMBERED.ms) return;
    this.older = age < 2 * REMEMBERED.ms ? this.recent : new Map<string, Tally>();
    this.recent = new Map();
    this.turnedAt = now;
  }
}
