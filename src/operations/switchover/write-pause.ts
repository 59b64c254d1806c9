// Pauses a master's writes on a short lease, so that the pause ends by itself if this process dies.

import type { Address } from '../../io/address.js';
import type { FleetAccess } from '../fleet-access.js';

const LEASE_MS = 900;
const RENEW_MS = 100;

export class WritePause {
  /** The lease ran out before it was renewed, so writes may have slipped through. */
  hasLapsed = false;
  private renewedAt: number | null = null;

  constructor(
    private readonly access: FleetAccess,
    private readonly master: Address,
  ) {}

  /** Starts the pause or keeps it up. Cheap to call in a loop. */
  async keep(): Promise<void> {
    const { renewedAt } = this;
    const askedAt = performance.now();
    if (renewedAt !== null && askedAt - renewedAt < RENEW_MS) return;
    await this.access.node(this.master, 'CLIENT', 'PAUSE', LEASE_MS, 'WRITE');
    this.check();
    this.renewedAt = askedAt;
  }

  /** Notes a lapse up to this moment. */
  check(): void {
    this.hasLapsed ||= this.renewedAt !== null && performance.now() - this.renewedAt >= LEASE_MS;
  }

  async release(): Promise<void> {
    // Should this fail, the lease ends the pause.
    await this.access.node(this.master, 'CLIENT', 'UNPAUSE').catch(() => {});
  }
}
