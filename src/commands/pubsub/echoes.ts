// A cluster brings each message to every node. This lets the first copy through, whichever feed has
// it, so that losing one node loses no message. No I/O.

import { createHash } from 'node:crypto';

/** How far, and how long, one feed may be behind the others before its copies count as new. */
const REMEMBERED = { messages: 100_000, ms: 60_000 };
const LONGEST_KEY = 96;

interface Tally {
  /** How many messages with these bytes have been let through. */
  passed: number;
  at: number;
  readonly byFeed: Map<object, number>;
}

export class Echoes {
  /** The oldest first. */
  private readonly tallies = new Map<string, Tally>();

  /** `feeds` is how many copies will come. */
  isFirst(frame: Buffer, feed: object, feeds: number, now: number): boolean {
    const { tallies } = this;
    for (const [key, { at }] of tallies) {
      if (tallies.size < REMEMBERED.messages && now - at < REMEMBERED.ms) break;
      tallies.delete(key);
    }
    const key =
      frame.length > LONGEST_KEY
        ? createHash('sha256').update(frame).digest('base64')
        : frame.toString('latin1');
    const tally = tallies.get(key) ?? { passed: 0, at: now, byFeed: new Map<object, number>() };
    const count = (tally.byFeed.get(feed) ?? 0) + 1;
    const isFirst = count > tally.passed;
    tally.byFeed.set(feed, count);
    tally.passed = Math.max(tally.passed, count);
    tally.at = now;
    tallies.delete(key);
    const level = [...tally.byFeed.values()].filter((it) => it === tally.passed).length;
    if (level < feeds) tallies.set(key, tally);
    return isFirst;
  }
}
