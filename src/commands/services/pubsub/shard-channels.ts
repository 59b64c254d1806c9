// ShardChannels, which keeps each shard channel subscribed on the right cluster node as slots move.
// Only the owner of a channel's slot accepts SSUBSCRIBE for it.

import type { FleetView } from '../../../fleet/redirect-follower.js';
import { sendUntilRun } from '../../../fleet/send-until-run.js';
import { ConnectionState } from '../../../shard/connection-state.js';
import type { ShardContext } from '../../../shard/context.js';
import { redirectIn } from '../../../shard/link/redirect.js';
import { replied } from '../../../shard/send-result.js';
import type { Shard } from '../../../shard/shard.js';
import type { SubscriberLink } from '../../../shard/subscriber-link.js';

/** Channel names are strings with one character per byte. */
export class ShardChannels {
  /**
   * Every shard channel that a client wants, with the shard on which it is subscribed. The shard is
   * null outside a cluster.
   */
  private readonly owners = new Map<string, Shard | null>();

  constructor(
    private readonly fleet: FleetView,
    private readonly subscriberLinkOf: (shard: Shard) => SubscriberLink,
  ) {}

  /** Subscribes to a shard channel. Resolves with the error to reply with, or with null. */
  add(name: string): Promise<Buffer | null> {
    this.owners.set(name, null);
    return this.subscribeOnOwner(name);
  }

  async remove(name: string): Promise<null> {
    const owner = this.owners.get(name);
    this.owners.delete(name);
    if (owner) await this.subscriberLinkOf(owner).leaveShardChannel(Buffer.from(name, 'latin1'));
    return null;
  }

  isSubscribedOn(name: string, context: ShardContext): boolean {
    return this.owners.get(name)?.context === context;
  }

  /** Moves the subscriptions whose slot has another owner under the new layout. */
  followLayout(): void {
    for (const [name, owner] of this.owners)
      if (owner !== this.ownerOf(name)) this.resubscribe(name);
  }

  /**
   * Subscribes again, and retries after each MASTERDOWN for as long as a client wants the channel.
   */
  resubscribe(name: string): void {
    void this.subscribeOnOwner(name).then(
      (failure) => failure?.includes('-MASTERDOWN') && this.resubscribe(name),
    );
  }

  private ownerOf(name: string): Shard | null {
    const { router } = this.fleet;
    return router.isCluster ? router.shardOfChannel(Buffer.from(name, 'latin1')) : null;
  }

  /** Subscribes on the slot's owner. Resolves with the error to reply with, if there is one. */
  private subscribeOnOwner(name: string): Promise<Buffer | null> {
    return sendUntilRun<Buffer | null>(this.fleet, new ConnectionState(), async () => {
      if (!this.owners.has(name)) return replied(null);
      const owner = this.ownerOf(name);
      this.owners.set(name, owner);
      if (owner === null) return replied(null);
      // A subscriber link that is still connecting would not report the reply to SSUBSCRIBE, so a
      // PING waits for it first.
      await this.subscriberLinkOf(owner).send(['PING']);
      if (!this.owners.has(name)) return replied(null);
      const words = ['SSUBSCRIBE', Buffer.from(name, 'latin1')];
      const reply = await this.subscriberLinkOf(owner).send(words);
      return reply !== null && redirectIn(reply) ? { kind: 'redirected', reply } : replied(reply);
    });
  }
}
