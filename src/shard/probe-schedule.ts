// ProbeSchedule, which decides when a shard's nodes are probed sooner than usual. Probes are most of what a
// proxy costs a node, so a healthy shard gets only as many as keep its replicas provably fresh.

import type { ShardTopology } from '../topology/topology.js';
import { TICK_MS, type ShardContext } from './context.js';
import { nodeStatusIn } from './early-promotion.js';
import type { ProbeSet } from './probe-set.js';
import type { Replica } from './replicas/replica.js';

/** How often the nodes are probed while the shard waits for news of them. */
export const BUSY_PROBE_MS = 100;
/** The master is probed when the proof that a replica is fresh has this share of `reads.maxLagMs` left. */
const RENEWAL_SHARE = 0.25;
/**
 * A master that leaves a probe unanswered for this long counts as silent for that proof. This must happen
 * before the proof runs out, or reads would be sent to a frozen master.
 */
export const UNANSWERED_MS = 150;

export class ProbeSchedule {
  private promotionSeenAt = Infinity;

  constructor(
    private readonly context: ShardContext,
    private readonly probes: ProbeSet,
  ) {}

  /**
   * Call on each tick of a healthy shard that is in use. The proof that a replica is fresh takes a probe of
   * the master, and then one of the replica if that was behind. `isOffsetAwaited` means that no replica may
   * serve until the master has been probed.
   */
  keepFresh(replicas: readonly Replica[], isOffsetAwaited: boolean): void {
    const { runtime, options } = this.context;
    const { maxLagMs } = options.reads;
    const master = this.probes.master!;
    const marginMs = Math.max(RENEWAL_SHARE * maxLagMs, UNANSWERED_MS + 2 * TICK_MS);
    const dueBefore = runtime.now() + TICK_MS + marginMs - maxLagMs;
    let isMasterDue = isOffsetAwaited;
    for (const { servesUpTo, currentAt, probe, lag } of replicas) {
      if (servesUpTo < 0) continue;
      // A replica that lags confirms each offset late, so it needs newer offsets to be on their way already.
      isMasterDue ||= master.askedAt <= dueBefore || (lag?.ms ?? 0) >= TICK_MS / 2;
      if (currentAt < master.askedAt) probe.probeSoon(TICK_MS / 2);
    }
    if (isMasterDue) master.probeSoon(this.busyMs);
  }

  /** Call on each tick of a shard whose master is not working. */
  awaitNews(isStalled: boolean): void {
    this.probes.probeSoon(isStalled ? 0 : this.busyMs);
  }

  /**
   * In a switchover, the old master steps down a moment after its successor is promoted, and writes wait
   * until a probe has seen that. So it is probed again at once, and then less and less often.
   */
  watchForDemotion(topology: ShardTopology): void {
    const { probes } = this;
    const successor =
      topology.kind === 'failing-over' && topology.successor && probes.find(topology.successor);
    if (!successor || nodeStatusIn(successor.health) !== 'master')
      return void (this.promotionSeenAt = Infinity);
    const now = this.context.runtime.now();
    this.promotionSeenAt = Math.min(this.promotionSeenAt, now);
    const ms = 1 + (now - this.promotionSeenAt) / 4;
    if (ms < TICK_MS && nodeStatusIn(probes.master?.health) === 'master')
      probes.master!.probeAfter(ms);
  }

  /** Two probes in a row must fit well within `reads.maxLagMs`. */
  private get busyMs(): number {
    return Math.min(BUSY_PROBE_MS, this.context.options.reads.maxLagMs / 8);
  }
}
