// ReplicaAcks, which serves `writes.ack`. It watches every replica that might be promoted, and
// reports the offset that all of them have reached.

import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import {
  DEFAULT_PRIORITY,
  type KnownTopology,
  type ReplicaEntry,
} from '../../topology/topology.js';
import type { ShardContext } from '../context.js';
import type { Replication } from '../link/node-state.js';
import type { Probe } from '../probe.js';
import type { ProbeSet } from '../probe-set.js';
import { confirmedBy, type Candidate, type Confirmed } from './promotion-rules.js';

/** Sentinel reads each replica's INFO every ten seconds. */
const SEEN_AFTER_MS = 11_000;
const SAMPLE_MS = 1000;
/** Sentinel promotes no replica whose link has been down for this many `down-after-milliseconds`. */
const STALE_FACTOR = 10;
/** How long the other replicas are expected to take to follow a newly promoted master. */
const REJOIN_MS = 3000;

interface WatchedReplica {
  readonly probe: Probe;
  /** The replica's entry in the topology. It is missing for a replica that Sentinel hides. */
  entry?: ReplicaEntry;
  /** The priority that the node last reported while it was a replica. */
  priority: number | null;
  /** The replica's recent offsets in the current master's stream, oldest first. */
  samples: { readonly at: number; readonly offset: number }[];
}

export class ReplicaAcks {
  hiddenProbes: readonly Probe[] = [];
  private watched: WatchedReplica[] = [];
  private topology: KnownTopology | null = null;
  private id: string | null = null;
  private formerId: string | null = null;
  private followedAt = -Infinity;
  /** The replicas that the master last listed. */
  private followers: readonly Address[] = [];

  constructor(
    private readonly context: ShardContext,
    private readonly probes: ProbeSet,
  ) {}

  setTopology(topology: KnownTopology): void {
    this.topology = topology;
    const listed = topology.replicas.map((entry) =>
      Object.assign(this.watch(entry.address), { entry }),
    );
    // A replica that has just left the list may have been hidden, and not removed.
    const hidden = (topology.hasHiddenReplicas ? this.watched : []).filter(
      (it) =>
        !listed.some((other) => other === it) && !isSameAddress(it.probe.address, topology.master),
    );
    for (const it of hidden) it.entry = undefined;
    this.watched = [...listed, ...hidden];
    this.watchHidden();
  }

  /** Sets the replication id of the stream whose writes are to be confirmed. */
  follow(id: string | null): void {
    if (id === this.id) return;
    [this.formerId, this.id] = [this.id, id];
    this.followedAt = this.context.runtime.now();
    this.followers = [];
    for (const it of this.watched) it.samples = [];
  }

  observeMaster({ followers }: Replication): void {
    this.followers = followers;
    if (this.topology?.hasHiddenReplicas) this.watchHidden();
  }

  review(): Confirmed {
    const now = this.context.runtime.now();
    const candidates = this.watched.map((it) => this.candidateOf(it, now));
    const hasReplica = candidates.some(
      (it, n) => it.ownPriority > 0 && !it.isDown && this.mayConfirm(this.watched[n]!.probe, now),
    );
    return { ...confirmedBy(candidates), hasNoReplica: !hasReplica };
  }

  private watch(address: Address): WatchedReplica {
    const probe = this.probes.of(address);
    return this.watched.find((it) => it.probe === probe) ?? { probe, priority: null, samples: [] };
  }

  /**
   * Starts watching the replicas that Sentinel hides. Sentinel learnt of them from the master's
   * list of replicas, so the proxy finds them there too.
   */
  private watchHidden(): void {
    const { master, hasHiddenReplicas } = this.topology!;
    for (const address of hasHiddenReplicas ? this.followers : []) {
      if (isSameAddress(address, master)) continue;
      const watched = this.watch(address);
      if (!this.watched.includes(watched)) this.watched.push(watched);
    }
    this.hiddenProbes = this.watched.filter(({ entry }) => !entry).map(({ probe }) => probe);
  }

  /**
   * Returns false for a node that cannot confirm writes soon: one that must first load or copy a
   * whole data set, or that does not follow this master.
   */
  private mayConfirm({ health }: Probe, now: number): boolean {
    if (health.kind === 'loading') return false;
    if (health.kind !== 'up' || health.nodeState.replication === null) return true;
    const { role, replication } = health.nodeState;
    if (replication.isSyncing) return false;
    // A node that was promoted from this master's stream counts, because it is about to replace the
    // master.
    if (role === 'master') return replication.formerId === this.id;
    const isRejoining = replication.id === this.formerId && now - this.followedAt < REJOIN_MS;
    return replication.id === this.id || isRejoining;
  }

  private candidateOf(watched: WatchedReplica, now: number): Candidate {
    const { probe, entry, samples } = watched;
    const nodeState = probe.health.kind === 'up' ? probe.health.nodeState : null;
    const own = nodeState?.role === 'replica' ? nodeState.replication : null;
    if (own !== null) watched.priority = this.priorityIn(own);
    const held = own?.id === this.id && !own.isSyncing ? own.offset : -1;
    if (held >= 0 && now - (samples.at(-1)?.at ?? -Infinity) >= SAMPLE_MS)
      samples.push({ at: now, offset: held });
    while (samples.length > 1 && now - samples[1]!.at >= SEEN_AFTER_MS) samples.shift();

    const listedPriority = entry?.priority ?? watched.priority ?? DEFAULT_PRIORITY;
    // A cluster ignores `replica-priority`.
    const ownPriority = (this.context.isCluster ? null : watched.priority) ?? listedPriority;
    const isFormerMaster =
      nodeState?.role === 'master' && nodeState.replication?.formerId !== this.id;
    return {
      name: formatAddress(probe.address),
      bestPriority: this.isTooStale(own)
        ? 0
        : Math.min(ownPriority || listedPriority, listedPriority || ownPriority),
      ownPriority,
      isDown: entry?.isDown ?? this.isHiddenReplicaDown(probe, now),
      held,
      // Sentinel reads no offset from a node that says it is a master.
      rank: isFormerMaster ? 0 : (own?.offset ?? Infinity),
      seenOffset: samples[0] && now - samples[0].at >= SEEN_AFTER_MS ? samples[0].offset : -1,
    };
  }

  private priorityIn(own: Replication): number {
    return this.isTooStale(own) ? 0 : own.priority;
  }

  private isTooStale(own: Replication | null): boolean {
    const downAfterMs = this.topology?.downAfterMs ?? Infinity;
    return own !== null && 1000 * own.linkDownSeconds > STALE_FACTOR * downAfterMs + SEEN_AFTER_MS;
  }

  /** Sentinel does not report whether a hidden replica is down, so this applies Sentinel's rule. */
  private isHiddenReplicaDown({ unansweredSince }: Probe, now: number): boolean {
    return now - unansweredSince > (this.topology?.downAfterMs ?? Infinity);
  }
}
