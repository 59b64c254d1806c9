// The client connection that commands come from. A connection may have several callers, since a
// blocked, watched or redirected command has a caller of its own, and they all share this state.

/** A wait shorter than this is part of a healthy shard's work, and no reason to drop a command. */
export const ROUTINE_WAIT_MS = 200;

export interface ConnectionOwner {
  /** A command is waiting for a master, so the owner must read on far enough to see a hang-up. */
  watchForHangUp(): void;
  /** A command has been dropped, so none of the connection's later commands may run. */
  dropRemainingInput(): void;
}

/** What a connection has read from one shard. A replica stands here as its process. */
export interface ReadHistory {
  /** The offsets below are void once the shard's ledger has restarted more often than this. */
  restarts: number;
  /** Its reads at the master that have no reply yet, or whose offset is still to come. */
  pendingAtMaster: number;
  /** The master's offset after the last read that it served. */
  masterOffset: number;
  /** Its reads that have no reply from `askedReplica` yet. */
  pendingAtReplica: number;
  askedReplica: object | null;
  /** The replica that served it last. */
  lastReplica: object | null;
  /** An offset that covers all that replicas have shown it; Infinity until the master supplies one. */
  replicaOffset: number;
  /** The read at the master whose offset will be that one. */
  measuringRead: object | null;
}

export class ConnectionState {
  /** The client has closed its end. QUIT does not count, since its sender waits for the replies. */
  hasInputEnded = false;
  /** It waited for a reply before it hung up, unlike a client that sends and closes at once. */
  hasGivenUp = false;
  /** Null for the proxy's own commands. */
  owner: ConnectionOwner | null = null;
  private histories: (ReadHistory | undefined)[] | null = null;

  /** By the shard's number. */
  get readHistories(): (ReadHistory | undefined)[] {
    return (this.histories ??= []);
  }

  /**
   * Call for a command that has had to wait for a master. Returns true if the command must not be
   * sent: its client has hung up, and may have repeated the command on another connection.
   */
  abandonsWait(): boolean {
    if (this.hasInputEnded) this.owner?.dropRemainingInput();
    return this.hasInputEnded;
  }
}
