// ReplicaAckGate, which serves `writes.ack`. It holds new writes unsent while the replicas are not
// confirming earlier ones.
//
// If such a write were sent, it would run, and its reply would be withheld until the client timed
// out and sent it again. A write that is held has not run, and is dropped if its client hangs up.

import type { ShardContext } from '../context.js';
import type { Caller, Request } from '../request.js';
import type { MasterReplies } from './master-replies.js';
import { HeldCommands } from './held-commands.js';

/** The gate closes once a write has waited this long for a replica. Few clients time out sooner. */
const STALL_MS = 1000;

export class ReplicaAckGate {
  readonly held: HeldCommands;
  /** The offset that replicas must confirm before writes are sent again; -1 while the gate is open. */
  private closedUpTo = -1;
  /**
   * The clients that have a write held here. Their later commands are held too, to keep their
   * order.
   */
  private readonly callers = new Set<Caller>();

  constructor(
    private readonly context: ShardContext,
    private readonly replies: MasterReplies,
    limit: { readonly holdMs: number },
  ) {
    this.held = new HeldCommands(context, replies, limit);
  }

  get isClosed(): boolean {
    return this.closedUpTo >= 0;
  }

  /** True once the replicas have caught up, or need no longer be waited for. */
  get mayOpen(): boolean {
    const { offset, hasNoReplica } = this.replies.confirmed;
    return (
      offset >= this.closedUpTo ||
      (hasNoReplica && this.context.options.writes.ack === 'replica-if-any')
    );
  }

  /**
   * Closes the gate if a reply has waited too long for a replica. `highest` is the master's offset.
   */
  noteWait(waitedMs: number, highest: number): void {
    if (waitedMs < STALL_MS || this.isClosed) return;
    this.closedUpTo = highest;
    const { awaited } = this.replies.confirmed;
    this.context.log.warn({ awaited }, 'replicas are not confirming writes, so new ones are held');
  }

  /**
   * Holds the command if it must wait, and returns true if so. Call it only while the gate is
   * closed.
   */
  takes(request: Request): boolean {
    if (!request.isWrite && !this.callers.has(request.caller)) return false;
    this.callers.add(request.caller);
    this.held.hold(request);
    return true;
  }

  tick(version: number): void {
    const { held, callers } = this;
    held.dropAbandoned();
    held.returnOutdated(version);
    held.expire('its replicas are not confirming writes, which writes.ack requires');
    callers.clear();
    for (const { caller } of held.requests) callers.add(caller);
  }

  /**
   * Removes and returns the held commands, in order. Those of clients that have hung up are
   * dropped.
   */
  release(): Request[] {
    this.held.dropAbandoned();
    this.callers.clear();
    return this.held.takeHeld();
  }

  open(): void {
    this.closedUpTo = -1;
  }
}
