// In a cluster, only the owner of a shard channel's slot takes a subscription to it. This keeps each
// one there as slots move.

import type { FleetView } from '../../../fleet/redirect-follower.js';
import { sendUntilRun } from '../../../fleet/send-until-run.js';
import { ConnectionState } from '../../../shard/connection-state.js';
import type { ShardContext } from '../../../shard/context.js';
import { redirectIn } from '../../../shard/link/redirect.js';
import { replied } from '../../../shard/send-result.js';
import type { Shard } from '../../../shard/shard.js';
import type { SubscriberLink } from '../../../shard/subscriber-link.js';

/** Names are text of one character per byte. */
export class ShardChannels {
  /** Every shard channel that is wanted, with the cluster's shard that has it, if any has. */
  private readonly homes = new Map<string, Shard | null>();

  constructor(
    private readonly fleet: FleetView,
    private readonly subscriberLinkOf: (shard: Shard) => SubscriberLink,
  ) {}

  /** Resolves with the error to reply with, if there is one. */
  add(name: string): Promise<Buffer | null> {
    this.homes.set(name, null);
    return this.settle(name);
  }

  async remove(name: string): Promise<null> {
    const home = this.homes.get(name);
    this.homes.delete(name);
    if (home) await this.subscriberLinkOf(home).leaveShardChannel(Buffer.from(name, 'latin1'));
    return null;
  }

  isAt(name: string, context: ShardContext): boolean {
    return this.homes.get(name)?.context === context;
  }

  /** For a new layout. */
  review(): void {
    for (const [name, home] of this.homes) if (home !== this.homeOf(name)) this.restore(name);
  }

  /** Goes on for as long as the channel is wanted. */
  restore(name: string): void {
    void this.settle(name).then(
      (failure) => failure?.includes('-MASTERDOWN') && this.restore(name),
    );
  }

  private homeOf(name: string): Shard | null {
    const { router } = this.fleet;
    return router.isCluster ? router.shardOfKey(Buffer.from(name, 'latin1')) : null;
  }

  /** Subscribes on the slot's owner. Resolves with the error to reply with, if there is one. */
  private settle(name: string): Promise<Buffer | null> {
    return sendUntilRun<Buffer | null>(this.fleet, new ConnectionState(), async () => {
      if (!this.homes.has(name)) return replied(null);
      const home = this.homeOf(name);
      this.homes.set(name, home);
      if (home === null) return replied(null);
      // A subscriber link that is still connecting would not say what became of the subscription.
      await this.subscriberLinkOf(home).send(['PING']);
      if (!this.homes.has(name)) return replied(null);
      const words = ['SSUBSCRIBE', Buffer.from(name, 'latin1')];
      const reply = await this.subscriberLinkOf(home).send(words);
      return reply !== null && redirectIn(reply) ? { kind: 'redirected', reply } : replied(reply);
    });
  }
}
