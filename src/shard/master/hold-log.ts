// HoldLog, which reports each hold to the log and to the shard's counters when the hold ends.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { microsSince } from '../../stats/clock.js';
import type { ShardContext } from '../context.js';
import { DedicatedLink } from '../link/link-profile.js';
import type { Request } from '../request.js';

export class HoldLog {
  /** The latest real cause of the hold. Routine steps of the recovery do not replace it. */
  private cause: string | null = null;
  private master: Address | null = null;
  private longestMicros = 0;
  private before = { resentWrites: 0, inDoubtWrites: 0, lostWrites: 0 };

  constructor(private readonly context: ShardContext) {}

  /** Starts a new hold. Call it only for a shard that was serving until now. */
  begin(cause: string): void {
    const { resentWrites, inDoubtWrites, lostWrites } = this.context.counters;
    this.before = { resentWrites, inDoubtWrites, lostWrites };
    this.cause = cause;
    this.longestMicros = 0;
  }

  setCause(cause: string): void {
    this.cause = cause;
  }

  /**
   * Records the longest wait among writes whose wait is now ending. Blocking commands do not count.
   */
  noteWaits(requests: readonly Request[]): void {
    for (const { isWrite, caller, submittedAt } of requests) {
      const mayBlock = caller.profile instanceof DedicatedLink && caller.profile.blocksMs > 0;
      if (isWrite && !mayBlock)
        this.longestMicros = Math.max(this.longestMicros, microsSince(submittedAt));
    }
  }

  end(address: Address, heldMs: number): void {
    const { context, before, cause, master: former } = this;
    const { counters, log } = context;
    this.master = address;
    const facts = {
      master: formatAddress(address),
      heldMs,
      resentWrites: counters.resentWrites - before.resentWrites,
      inDoubtWrites: counters.inDoubtWrites - before.inDoubtWrites,
    };
    log.info(facts, 'the master is serving');
    // The wait for the first master, at startup, is not an interruption.
    if (cause === null || former === null) return;
    counters.noteInterruption({
      ...facts,
      endedAt: Date.now(),
      cause,
      formerMaster: isSameAddress(former, address) ? null : formatAddress(former),
      waitedMs: Math.ceil(this.longestMicros / 1000),
      lostWrites: counters.lostWrites - before.lostWrites,
    });
  }
}
