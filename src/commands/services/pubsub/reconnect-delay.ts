// A cluster's feed that comes back has missed some messages, and may be ahead of the feeds that are
// still bringing them. So what it brings first is held back, and the order stays.

import type { Runtime } from '../../../shard/runtime.js';

const RECONNECT_DELAY_MS = 250;

interface Source {
  readonly runtime: Pick<Runtime, 'after'>;
}

export class ReconnectDelay {
  private readonly known = new WeakSet<Source>();
  private readonly held = new Map<Source, (() => void)[]>();

  /** Call for each new link of a feed. Its first has missed nothing. */
  onLink(subscriberLink: Source): void {
    if (!this.known.has(subscriberLink)) return void this.known.add(subscriberLink);
    this.release(subscriberLink);
    const held: (() => void)[] = [];
    this.held.set(subscriberLink, held);
    subscriberLink.runtime.after(
      RECONNECT_DELAY_MS,
      () => this.held.get(subscriberLink) === held && this.release(subscriberLink),
    );
  }

  /** Runs `handOn` now, or once the other feeds have had their head start. */
  admit(subscriberLink: Source, handOn: () => void): void {
    const held = this.held.get(subscriberLink);
    if (held === undefined) handOn();
    else held.push(handOn);
  }

  private release(subscriberLink: Source): void {
    const held = this.held.get(subscriberLink) ?? [];
    this.held.delete(subscriberLink);
    for (const handOn of held) handOn();
  }
}
