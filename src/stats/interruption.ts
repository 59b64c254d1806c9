// Describes a period in which this proxy could not use a shard's master, such as a failover.

export interface Interruption {
  /** When the interruption ended, in Unix milliseconds. */
  readonly endedAt: number;
  readonly cause: string;
  readonly master: string;
  /** The previous master's address, or null if the master did not change. */
  readonly formerMaster: string | null;
  readonly heldMs: number;
  /** The longest time that any write waited. That wait may have begun before the hold did. */
  readonly waitedMs: number;
  readonly resentWrites: number;
  readonly inDoubtWrites: number;
  readonly lostWrites: number;
}
