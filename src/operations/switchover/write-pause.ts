// Pauses a master's writes on a short lease, so that the pause ends by itself if this process dies.

import type { Address } from '../../io/address.js';
import type { FleetConnections } from '../fleet-connections.js';

const LEASE_MS = 900;
const RENEW_MS = 100;

export class WritePause {
  private wasLate = false;
  private renewedAt = Infinity;
  private isRenewing = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly connections: FleetConnections,
    private readonly master: Address,
  ) {}

  /** This is true if the pause ever ran out before it was renewed, so that writes may have run. */
  get hasLapsed(): boolean {
    return this.wasLate || performance.now() - this.renewedAt >= LEASE_MS;
  }

  /** The lease is renewed on a timer, so that no slow sentinel or replica can make it run out. */
  async begin(): Promise<void> {
    await this.renew();
    // A renewal that fails shows as a lapse, unless a later one comes in time.
    this.timer = setInterval(() => void this.renew().catch(() => {}), RENEW_MS);
  }

  async release(): Promise<void> {
    clearInterval(this.timer);
    // If CLIENT UNPAUSE fails, the pause still ends when its lease runs out.
    await this.connections.node(this.master, 'CLIENT', 'UNPAUSE').catch(() => {});
  }

  private async renew(): Promise<void> {
    if (this.isRenewing) return;
    this.isRenewing = true;
    const askedAt = performance.now();
    try {
      await this.connections.node(this.master, 'CLIENT', 'PAUSE', LEASE_MS, 'WRITE');
      this.wasLate = this.hasLapsed;
      this.renewedAt = askedAt;
    } finally {
      this.isRenewing = false;
    }
  }
}
