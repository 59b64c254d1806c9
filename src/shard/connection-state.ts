// ConnectionState, which is what shards know about the client connection that commands come from. A
// blocked, watched or redirected command has a `Caller` of its own, so one connection may have
// several callers, which all share this state.

import type { CommandTiming } from '../stats/command-timing.js';

/** A wait shorter than this is normal on a healthy shard, and is no reason to drop a command. */
export const ROUTINE_WAIT_MS = 200;

export interface ConnectionOwner {
  /**
   * Called while a command is waiting for a master. The owner must keep reading its socket far
   * enough to notice a hang-up.
   */
  watchForHangUp(): void;
  /** Called when a command has been dropped. None of the connection's later commands may run. */
  dropRemainingInput(): void;
}

/**
 * What one connection has read from one shard. A replica is identified by its `Replica.process`.
 */
export interface ReadHistory {
  /**
   * How often the shard's write offsets had restarted when the offsets below were recorded. Another
   * restart makes those offsets invalid.
   */
  restarts: number;
  /** The number of the connection's reads at the master that still lack a reply or an offset. */
  pendingAtMaster: number;
  /** The master's offset after the last read that it served for this connection. */
  masterOffset: number;
  /** The number of the connection's reads that `askedReplica` has not answered yet. */
  pendingAtReplica: number;
  askedReplica: object | null;
  /** The replica that served the connection's last replica read. */
  lastReplica: object | null;
  /**
   * An offset that covers everything that the connection has read from replicas. It is Infinity
   * until a read from the master supplies one.
   */
  replicaOffset: number;
  /** The read at the master whose offset will become `replicaOffset`. */
  measuringRead: object | null;
}

export class ConnectionState {
  /**
   * True once the client has closed its end. QUIT does not count, since a client that sends it
   * waits for its replies.
   */
  hasInputEnded = false;
  /**
   * True if the client waited for a reply before it hung up, unlike one that sends and closes at
   * once.
   */
  hasGivenUp = false;
  /** The connection's owner, or null for the proxy's own commands. */
  owner: ConnectionOwner | null = null;
  /** The last request that the current command's handler has awaited, unless that request chose to block. */
  awaited: CommandTiming | null = null;
  private histories: (ReadHistory | undefined)[] | null = null;

  /** The connection's read history for each shard, indexed by the shard's number. */
  get readHistories(): (ReadHistory | undefined)[] {
    return (this.histories ??= []);
  }

  /**
   * Call this for a command that has had to wait for a master. Returns true if the command must not
   * be sent, because its client has hung up and may have repeated it on another connection.
   */
  abandonsWait(): boolean {
    if (this.hasInputEnded) this.owner?.dropRemainingInput();
    return this.hasInputEnded;
  }
}
