// In a cluster, only the owner of a shard channel's slot takes a subscription to it. This keeps each
// one there as slots move.

import type { SubscriberLink } from '../../../shard/subscriber-link.js';
import type { ShardContext } from '../../../shard/context.js';
import { redirectIn } from '../../../shard/link/redirect.js';
import { ConnectionState } from '../../../shard/connection-state.js';
import type { Shard } from '../../../shard/shard.js';
import { RedirectFollower, type FleetView } from '../../../fleet/redirect-follower.js';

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
    const { isCluster, shards, placement } = this.fleet.router;
    const bytes = Buffer.from(name, 'latin1');
    return isCluster ? shards[placement.shardOf(bytes, 0, bytes.length)]! : null;
  }

  private async settle(name: string): Promise<Buffer | null> {
    for (
      const redirects = new RedirectFollower(this.fleet, new ConnectionState());
      this.homes.has(name);
    ) {
      const home = this.homeOf(name);
      this.homes.set(name, home);
      // A feed that is still connecting would not say what became of the subscription.
      if (home !== null) await this.subscriberLinkOf(home).send(['PING']);
      if (!this.homes.has(name)) break;
      const refusal =
        home &&
        (await this.subscriberLinkOf(home).send(['SSUBSCRIBE', Buffer.from(name, 'latin1')]));
      if (refusal === null || redirectIn(refusal) === null) return refusal;
      const failure = await redirects.follow(refusal);
      if (failure !== null) return failure;
    }
    return null;
  }
}
