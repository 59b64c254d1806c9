// The interfaces for the state of a client that watches keys, is blocked, is subscribed or has
// tracking on. The classes that implement them are in `handlers`, with their commands.

import type { Args } from '../../resp/args.js';
import type { Protocol } from '../../resp/bytes.js';
import type { Word } from '../../resp/encode.js';
import type { LeadingCommand } from '../../shard/request.js';
import type { ChannelKind } from '../spec/channel-kind.js';
import type { Part } from './plan.js';

export interface WatchState {
  /** A few of the watched keys, for the advice in a CROSSSLOT error. */
  readonly sampleKeys: Buffer[];
  /** True if the client has watched keys of several shards or slots, so EXEC will fail. */
  isCrossShard: boolean;
  /**
   * True if a WATCH failed or the layout has changed, so nobody knows whether the keys have
   * changed.
   */
  isInvalid: boolean;
  /** The epoch of the layout under which the first key was watched. */
  readonly epoch: number;
  /** The index of the first watched key's shard and, in a cluster, that key's slot. */
  readonly location: Pick<Part, 'slot'> & { readonly shard: number };
  /**
   * In a cluster, an EXISTS on the keys of each WATCH. These go into the transaction, so that the
   * node redirects it if the watched keys have moved away.
   */
  readonly keyChecks: readonly Part[];
  /** Resolves with the reply to WATCH, or with null if it did not run. */
  add(part: Part, args: Args): Promise<Buffer | null>;
  /** Resolves with the reply to EXEC, or with null if the link was lost or the keys have left its node. */
  run(transaction: Part, skippedReplies: number): Promise<Buffer | null>;
  end(): void;
}

export interface BlockedState {
  readonly frame: Buffer;
  /** Ends the command without a reply, because its client has hung up. */
  cancel(): void;
  /** Does what CLIENT UNBLOCK does, and resolves with whether the command was still blocked. */
  unblock(reason: 'TIMEOUT' | 'ERROR'): Promise<boolean>;
}

export interface SubscriptionState {
  /** The bytes of memory that the subscriptions take. */
  readonly bytes: number;
  readonly names: Readonly<Record<ChannelKind, ReadonlySet<string>>>;
  dropAll(): Promise<void>;
}

export interface TrackingState {
  /** The id of the client that gets the invalidations, or 0 without REDIRECT. */
  readonly redirectId: number;
  /** True once an invalidation could not be sent, because that client had left. */
  readonly isRedirectBroken: boolean;
  /** Resolves once every invalidation that a master had sent before this call has been passed on. */
  catchUp(): Promise<void>;
  /** Every CLIENT TRACKING ON that the client has sent, since their options add up. */
  readonly setup: readonly (readonly Word[])[];
  /**
   * The CLIENT CACHING that is waiting for the client's next command, and applies only to that one.
   */
  caching: LeadingCommand | null;
  has(option: string): boolean;
  /** Moves an idle client to tracking links with these settings. */
  change(setup: TrackingState['setup'], protocol: Protocol, db: number): Promise<void>;
  /** Extends the tracking to the shards that a new layout has brought. */
  extendToNewShards(): Promise<void>;
  /** Tells the client to drop these keys, which it has read over a link that tracks nothing. */
  invalidate(keys: readonly Buffer[]): void;
  invalidateAll(): void;
  end(): void;
}

/** Maps a key's hash to the hashes of all keys of an unanswered command that names this key. */
export type InFlightKeyGroups = Map<number, ReadonlySet<number>>;
