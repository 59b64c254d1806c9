// With `writes.ack`, holds new writes unsent while the replicas are not confirming the earlier ones.
//
// Such a write would run, and wait for its reply until its client timed out and sent it again. One that is
// held has not run, and is dropped if its client hangs up.

import type { ShardContext } from '../context.js';
import type { Caller, Request } from '../request.js';
import type { MasterReplies } from './master-replies.js';
import { HeldCommands } from './held-commands.js';

/** A write that has waited this long for a replica closes the gate. Few clients time out sooner. */
const STALL_MS = 1000;

export class WriteGate {
  readonly held: HeldCommands;
  /** The offset that replicas must confirm before writes are sent again; -1 while the gate is open. */
  private closedUpTo = -1;
  /** The clients with a write at the gate, which none of their later commands may pass. */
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

  /** The replicas have caught up, or are no longer waited for. */
  get mayOpen(): boolean {
    const { offset, hasNoReplica } = this.replies.confirmed;
    return (
      offset >= this.closedUpTo ||
      (hasNoReplica && this.context.options.writes.ack === 'replica-if-any')
    );
  }

  /** `highest` is the master's offset. */
  noteWait(waitedMs: number, highest: number): void {
    if (waitedMs < STALL_MS || this.isClosed) return;
    this.closedUpTo = highest;
    const { awaited } = this.replies.confirmed;
    this.context.log.warn({ awaited }, 'replicas are not confirming writes, so new ones are held');
  }

  /** Call only while it is closed. Returns whether the command is now held here. */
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

  /** Returns what it held, in order, less the commands of clients that have hung up. */
  release(): Request[] {
    this.held.dropAbandoned();
    this.callers.clear();
    return this.held.takeHeld();
  }

  open(): void {
    this.closedUpTo = -1;
  }
}
