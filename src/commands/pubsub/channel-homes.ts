// In a cluster, only the owner of a shard channel's slot takes a subscription to it. This keeps each
// one there as slots move.

import type { Feed } from '../../shard/feed.js';
import type { ShardContext } from '../../shard/context.js';
import { redirectIn } from '../../shard/link/redirect.js';
import { Origin } from '../../shard/origin.js';
import type { Shard } from '../../shard/shard.js';
import { Detour, type Surroundings } from '../cluster/detour.js';

/** Names are text of one character per byte. */
export class ChannelHomes {
  /** Every shard channel that is wanted, with the cluster's shard that has it, if any has. */
  private readonly homes = new Map<string, Shard | null>();

  constructor(
    private readonly around: Surroundings,
    private readonly feedOf: (shard: Shard) => Feed,
  ) {}

  /** Resolves with the error to reply with, if there is one. */
  add(name: string): Promise<Buffer | null> {
    this.homes.set(name, null);
    return this.settle(name);
  }

  async remove(name: string): Promise<null> {
    const home = this.homes.get(name);
    this.homes.delete(name);
    if (home) await this.feedOf(home).leaveShardChannel(Buffer.from(name, 'latin1'));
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
    const { isCluster, shards, placement } = this.around.layout;
    const bytes = Buffer.from(name, 'latin1');
    return isCluster ? shards[placement.shardOf(bytes, 0, bytes.length)]! : null;
  }

  private async settle(name: string): Promise<Buffer | null> {
    for (const detour = new Detour(this.around, new Origin()); this.homes.has(name);) {
      const home = this.homeOf(name);
      this.homes.set(name, home);
      // A feed that is still connecting would not say what became of the subscription.
      if (home !== null) await this.feedOf(home).send(['PING']);
      if (!this.homes.has(name)) break;
      const refusal =
        home && (await this.feedOf(home).send(['SSUBSCRIBE', Buffer.from(name, 'latin1')]));
      if (refusal === null || redirectIn(refusal) === null) return refusal;
      const failure = await detour.follow(refusal);
      if (failure !== null) return failure;
    }
    return null;
  }
}
