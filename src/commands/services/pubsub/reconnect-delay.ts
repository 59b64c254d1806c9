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
  private readonly buffered = new Map<Source, (() => void)[]>();

  /**
   * Call this whenever a subscriber link connects. Its first connection has missed nothing, and is
   * not delayed.
   */
  onLink(subscriberLink: Source): void {
    if (!this.known.has(subscriberLink)) return void this.known.add(subscriberLink);
    this.release(subscriberLink);
    const buffered: (() => void)[] = [];
    this.buffered.set(subscriberLink, buffered);
    subscriberLink.runtime.after(
      RECONNECT_DELAY_MS,
      () => this.buffered.get(subscriberLink) === buffered && this.release(subscriberLink),
    );
  }

  /** Calls `forward` now, or when the link's delay is over if it has just reconnected. */
  admit(subscriberLink: Source, forward: () => void): void {
    const buffered = this.buffered.get(subscriberLink);
    if (buffered === undefined) forward();
    else buffered.push(forward);
  }

  private release(subscriberLink: Source): void {
    const buffered = this.buffered.get(subscriberLink) ?? [];
    this.buffered.delete(subscriberLink);
    for (const forward of buffered) forward();
  }
}
