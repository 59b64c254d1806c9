// A cluster's feed that comes back has missed some messages, and may be ahead of the feeds that are
// still bringing them. So what it brings first is held back, and the order stays.

import type { Runtime } from '../../shard/runtime.js';

const HEAD_START_MS = 250;

interface Source {
  readonly runtime: Pick<Runtime, 'after'>;
}

export class HeadStart {
  private readonly known = new WeakSet<Source>();
  private readonly held = new Map<Source, (() => void)[]>();

  /** Call for each new link of a feed. Its first has missed nothing. */
  onLink(feed: Source): void {
    if (!this.known.has(feed)) return void this.known.add(feed);
    this.release(feed);
    const held: (() => void)[] = [];
    this.held.set(feed, held);
    feed.runtime.after(HEAD_START_MS, () => this.held.get(feed) === held && this.release(feed));
  }

  /** Runs `handOn` now, or once the other feeds have had their head start. */
  admit(feed: Source, handOn: () => void): void {
    const held = this.held.get(feed);
    if (held === undefined) handOn();
    else held.push(handOn);
  }

  private release(feed: Source): void {
    const held = this.held.get(feed) ?? [];
    this.held.delete(feed);
    for (const handOn of held) handOn();
  }
}
