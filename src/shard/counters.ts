// A shard's counters and histograms, and its list of recent interruptions.

import { ERROR } from '../resp/bytes.js';
import { microsSince } from '../stats/clock.js';
import { ErrorTally } from '../stats/error-tally.js';
import { Histogram } from '../stats/histogram.js';
import type { Interruption } from '../stats/interruption.js';
import { mayBlock } from './link/link-profile.js';
import type { Request } from './request.js';

const KEPT_INTERRUPTIONS = 20;
/**
 * An interruption shorter than this is not listed, unless it affected a write or changed the
 * master. Replacing a link is an example.
 */
const NOTABLE_MS = 100;

export class ShardCounts {
  writes = 0;
  masterReads = 0;
  replicaReads = 0;
  missFallbacks = 0;
  redirects = 0;
  failovers = 0;
  resentWrites = 0;
  inDoubtWrites = 0;
  lostWrites = 0;
  abandonedCommands = 0;
  unconfirmedWrites = 0;
}

export class ShardCounters extends ShardCounts {
  readonly latency = new Histogram();
  readonly holds = new Histogram();
  readonly errors = new ErrorTally();
  /** The most recent interruptions, oldest first. */
  readonly interruptions: Interruption[] = [];

  noteReply(request: Request, bytes: Buffer, start: number, end: number): void {
    const { profile, id } = request.caller;
    // The proxy's own commands do not count as traffic.
    if (id === 0) return;
    // The time for which a command chose to block says nothing about the shard's latency.
    if (!mayBlock(profile)) this.latency.add(microsSince(request.submittedAt));
    if (bytes[start] === ERROR) this.errors.add(bytes, start, end);
  }

  noteInterruption(it: Interruption): void {
    this.holds.add(Math.min(it.heldMs * 1000, 2 ** 32 - 1));
    const harmed = it.resentWrites + it.inDoubtWrites + it.lostWrites;
    if (it.formerMaster === null && harmed === 0 && Math.max(it.heldMs, it.waitedMs) < NOTABLE_MS)
      return;
    if (this.interruptions.push(it) > KEPT_INTERRUPTIONS) this.interruptions.shift();
  }
}
