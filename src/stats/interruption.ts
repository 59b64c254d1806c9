// A time in which a shard's master could not be used, from the proxy's side.

export interface Interruption {
  /** In Unix milliseconds. */
  readonly endedAt: number;
  readonly cause: string;
  readonly master: string;
  /** Null unless the master has changed. */
  readonly formerMaster: string | null;
  readonly heldMs: number;
  /** The longest that any write waited, which may have begun before the hold. */
  readonly waitedMs: number;
  readonly resentWrites: number;
  readonly inDoubtWrites: number;
  readonly lostWrites: number;
}
