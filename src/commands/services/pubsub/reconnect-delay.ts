// ReconnectDelay, which keeps a cluster's pub/sub messages in order when a subscriber link
// reconnects. That link has missed some messages, and may bring newer ones while other links are
// still bringing those. So its messages are buffered for a short time after the reconnect.

import type { Runtime } from '../../../shard/runtime.js';

const RECONNECT_DELAY_MS = 250;

interface Source {
  readonly runtime: Pick<Runtime, 'after'>;
}

export class ReconnectDelay {
  private readonly known = new WeakSet<Source>();
  private readonly held = new Map<Source, (() => void)[]>();

  /**
   * Call this whenever a subscriber link connects. Its first connection has missed nothing, and is
   * not delayed.
   */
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

  /** Calls `forward` now, or when the link's delay is over if it has just reconnected. */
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
