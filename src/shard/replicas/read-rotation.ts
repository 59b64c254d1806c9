// ReadRotation, which tracks which of a shard's replicas may serve reads, and their offsets.

import { formatAddress } from '../../io/address.js';
import type { ShardContext } from '../context.js';
import type { Replication } from '../link/node-state.js';
import type { Probe } from '../probe.js';
import { Replica, type ReplicaHost } from './replica.js';
import { MasterOffsetHistory, eligibilityOf, type Lag } from './read-eligibility.js';

export class ReadRotation {
  replicas: readonly Replica[] = [];
  /** The master's probe, for its zone. */
  master: Probe | null = null;
  /** The replicas in `reads.zone`, if any of them may serve, and otherwise all. */
  private preferred: readonly Replica[] = [];
  /** True if the master is in `reads.zone`, and no replica there may serve. */
  private prefersMaster = false;
  private id: string | null = null;
  private isFailingOver = false;
  private masterAskedAt = -Infinity;
  private readonly masterOffsets: MasterOffsetHistory;

  constructor(
    private readonly context: ShardContext,
    private readonly host: ReplicaHost,
  ) {
    this.masterOffsets = new MasterOffsetHistory(context.options.reads);
  }

  /**
   * Returns the replica that a client should read from. The first choice depends only on the
   * client's id, so the client changes replica only when that one leaves the rotation, and changes
   * back when it returns.
   */
  choose(callerId: number, isMasterServing: boolean): Replica | null {
    if (this.prefersMaster && isMasterServing) return null;
    const replicas = this.preferred;
    const count = replicas.length;
    if (count === 0) return null;
    const first = replicas[callerId % count]!;
    if (first.servesUpTo >= 0) return first;
    // Each client starts its search at a different index, so that the load stays spread.
    const offset = Math.floor(callerId / count);
    for (let n = 0; n < count - 1; n++) {
      const other = replicas[(callerId + 1 + ((offset + n) % (count - 1))) % count]!;
      if (other.servesUpTo >= 0) return other;
    }
    return null;
  }

  setReplicas(entries: readonly { probe: Probe; isDown: boolean }[], isFailingOver: boolean): void {
    const before = this.replicas;
    this.isFailingOver = isFailingOver;
    this.replicas = entries.map(({ probe, isDown }) => {
      const replica =
        before.find((known) => known.probe === probe) ??
        new Replica(this.context, probe, this.host);
      replica.isFlaggedDown = isDown;
      return replica;
    });
    this.review();
    for (const replica of before) if (!this.replicas.includes(replica)) replica.close();
  }

  /** Sets the replication id that replicas must follow. Null takes them all out of the rotation. */
  follow(id: string | null): void {
    if (id !== this.id) this.masterOffsets.clear();
    this.id = id;
    this.review();
  }

  observeMaster({ id, offset }: Replication, askedAt: number): void {
    if (id !== this.id) return;
    this.masterAskedAt = askedAt;
    this.masterOffsets.add(this.context.runtime.now(), offset, askedAt);
  }

  /** Recomputes every replica's read eligibility and lag, and logs changes of eligibility. */
  review(): void {
    const { excludeReplicas } = this.context.options.reads;
    for (const replica of this.replicas) {
      const { health, address } = replica.probe;
      if (health.kind === 'up') {
        const isLinkUp = health.nodeState.replication?.isLinkUp ?? false;
        const now = this.context.runtime.now();
        replica.unlinkedAt = isLinkUp ? Infinity : Math.min(replica.unlinkedAt, now);
      }
      replica.lag = this.lagOf(replica);
      const before = replica.eligibility;
      const eligibility = eligibilityOf(health, {
        id: this.id,
        isExcluded: excludeReplicas.some((it) => it.matches(address)),
        isFlaggedDown: replica.isFlaggedDown,
        isFailingOver: this.isFailingOver,
        hasMasterOutlivedLink: this.masterAskedAt > replica.unlinkedAt,
        lagLimit: health.kind === 'up' ? this.masterOffsets.lagLimitAt(health.askedAt) : 0,
      });
      replica.eligibility = eligibility;
      replica.servesUpTo = eligibility.kind === 'serving' ? eligibility.offset : -1;
      replica.currentAt = this.masterOffsets.lastTimeAt(replica.servesUpTo);
      const where = { replica: formatAddress(address) };
      if (eligibility.kind === 'serving') {
        if (before.kind === 'out') this.context.log.info(where, 'replica joins the rotation');
      } else if (before.kind === 'serving') {
        this.context.log.warn(
          { ...where, reason: eligibility.reason },
          'replica leaves the rotation',
        );
      } else if (before.reason !== eligibility.reason) {
        const level = health.kind === 'wrong-credentials' ? 'warn' : 'debug';
        this.context.log[level]({ ...where, reason: eligibility.reason }, 'replica is not in use');
      }
    }
    this.applyZone();
  }

  /** Probes the serving replicas that are not known to have the offset which the master has just given. */
  probeThoseBehind(): void {
    for (const { servesUpTo, currentAt, probe } of this.replicas)
      if (servesUpTo >= 0 && currentAt < this.masterAskedAt) probe.probeSoon(0);
  }

  /**
   * Returns an offset that every replica has reached, so that no failover can lose the writes
   * before it. Returns -1 unless every replica is known to follow the master.
   */
  safeOffset(): number {
    const followers = this.followers();
    const isEveryReplica = followers.length > 0 && followers.length === this.replicas.length;
    return isEveryReplica ? Math.min(...followers.map(({ offset }) => offset)) : -1;
  }

  private applyZone(): void {
    const { zone } = this.context.options.reads;
    const near = zone === undefined ? [] : this.replicas.filter(({ probe }) => probe.zone === zone);
    const hasNear = near.some(({ servesUpTo }) => servesUpTo >= 0);
    this.preferred = hasNear ? near : this.replicas;
    this.prefersMaster = zone !== undefined && !hasNear && this.master?.zone === zone;
  }

  private lagOf({ probe: { health }, lag }: Replica): Lag | null {
    const replication = health.kind === 'up' ? health.nodeState.replication : null;
    if (health.kind !== 'up' || replication?.id !== this.id) return null;
    return this.masterOffsets.lagOf(replication.offset, health.askedAt, lag);
  }

  private followers(): Replication[] {
    return this.replicas.flatMap(({ probe: { health } }) => {
      if (health.kind !== 'up' || health.nodeState.role !== 'replica') return [];
      const { replication } = health.nodeState;
      return replication !== null && replication.id === this.id ? [replication] : [];
    });
  }
}
