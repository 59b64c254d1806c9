// Replica, which holds one replica's read state, and the links that carry clients' reads to it.

import { TICK_MS, type ShardContext } from '../context.js';
import type { LinkProfile } from '../link/link-profile.js';
import type { Handshake } from '../link/handshake.js';
import { controlRequest, Link, type LinkOwner } from '../link/link.js';
import { isRefusal } from '../link/refusal.js';
import { failureInPing } from '../link/node-state.js';
import { decodeReply } from '../../resp/decode.js';
import { ERROR, startsWith } from '../../resp/bytes.js';
import type { Probe } from '../probe.js';
import type { Request } from '../request.js';
import type { Failure } from '../runtime.js';
import type { QuickReads } from './read-cost.js';
import type { Lag, ReadEligibility } from './read-eligibility.js';

/**
 * After this long without a reply, quick reads are taken off the replica and sent to the master.
 */
const STUCK_MS = 300;
/**
 * After this long without a reply, all reads are taken off the replica. By default, Redis itself
 * reports a script as busy after the same time.
 */
const SLOW_READ_MS = 5000;
const BUSY = Buffer.from('-BUSY ');

export interface ReplicaHost {
  /**
   * Receives a replica's reply. The read's `offsetBefore` is by now the highest offset that the
   * replica is known to have reached before it ran the read.
   */
  onReplicaReply(read: Request, bytes: Buffer, start: number, end: number, wasSlow: boolean): void;
  /**
   * Sends a read that the replica did not serve to the master. `wasKilled` means that the replica
   * closed the link, possibly because of this read.
   */
  reroute(read: Request, wasKilled?: boolean): void;
  readonly quickReads: QuickReads;
}

class ReplicaLink implements LinkOwner {
  readonly isReadOnly = true;
  private readonly link: Link;
  private readonly openedAt: number;
  /** The reads that are waiting for the handshake to finish, or null once it has. */
  private awaitingHandshake: Request[] | null = [];
  /**
   * The replica's offset according to the last ROLE on this link. It is reset to -1 once the reads
   * that followed that ROLE have been answered.
   */
  private offset = -1;
  private isOffsetAsked = false;
  /** True if the link has stalled, and has not been idle since. */
  private isSlow = false;
  private readonly offsetQuery = controlRequest(['ROLE'], (_, bytes, start) => {
    const reply = decodeReply(bytes, start);
    this.offset = Array.isArray(reply) && typeof reply[4] === 'number' ? reply[4] : -1;
  });

  constructor(
    context: ShardContext,
    profile: LinkProfile,
    private readonly replica: Replica,
    private readonly host: ReplicaHost,
    private readonly forget: () => void,
  ) {
    this.openedAt = context.runtime.now();
    this.link = new Link(context, replica.probe.address, profile, this);
  }

  get isIdle(): boolean {
    return this.awaitingHandshake === null && this.link.isIdle;
  }

  send(read: Request, asksOffset: boolean): void {
    if (this.awaitingHandshake !== null) return void this.awaitingHandshake.push(read);
    if (asksOffset && !this.isOffsetAsked) this.link.send(this.offsetQuery);
    this.isOffsetAsked ||= asksOffset;
    this.link.send(read);
  }

  beforeFlush(): void {
    this.isOffsetAsked = false;
  }

  tick(): void {
    const silentMs = this.link.countSilence(!this.isIdle) * TICK_MS;
    if (silentMs <= STUCK_MS) return;
    const { host, link, replica } = this;
    const failure: Failure = {
      kind: 'silent',
      detail: `a read got no reply within ${STUCK_MS} ms`,
    };
    // All of a connection's reads stay or leave together, to keep their order.
    const suspects = link.commands.filter((read) => !host.quickReads.isQuick(read));
    const staying = new Set(suspects.map(({ history }) => history));
    if (staying.size === 0 || silentMs > SLOW_READ_MS || replica.isFlaggedDown) {
      return this.onFailure(failure);
    }
    this.isSlow = true;
    if (replica.servesUpTo >= 0) replica.probe.setHealth(failure);
    const leaving = link.commands.filter(({ history }) => !staying.has(history));
    link.withdraw((read) => read.access !== 'control' && !staying.has(read.history));
    this.reroute(leaving, false);
  }

  close(wasKilled = false): void {
    this.forget();
    this.reroute([...this.link.close(), ...(this.awaitingHandshake ?? [])], wasKilled);
  }

  onReady(nodeState: Handshake): void {
    const { replica } = this;
    const awaitingHandshake = this.awaitingHandshake!;
    this.awaitingHandshake = null;
    // The node may have restarted since it was chosen. If so, or if it is now behind what any
    // waiting read needs, all of those reads go to the master, which keeps their order.
    const hasRestarted = replica.noteRunId(nodeState.runId);
    replica.probe.setHealth({ kind: 'up', nodeState, askedAt: this.openedAt });
    const isFit =
      !hasRestarted &&
      awaitingHandshake.every(({ offsetBefore }) => offsetBefore <= replica.servesUpTo);
    for (const read of awaitingHandshake) {
      if (isFit) this.send(read, true);
      else this.host.reroute(read);
    }
  }

  onReply(read: Request, bytes: Buffer, start: number, end: number): void {
    const isUnfit =
      bytes[start] === ERROR &&
      (isRefusal(bytes, start, end) || startsWith(bytes, start, end, BUSY));
    if (this.offset > read.offsetBefore) read.offsetBefore = this.offset;
    const { isSlow } = this;
    if (this.link.isIdle) {
      this.offset = -1;
      this.isSlow = false;
    }
    if (!isUnfit) return this.host.onReplicaReply(read, bytes, start, end, isSlow);
    this.replica.probe.setHealth(failureInPing(decodeReply(bytes, start))!);
    read.attempts++;
    this.host.reroute(read);
  }

  onFailure(failure: Failure): void {
    // A reset is routine. A link profile that the node does not support says nothing about the
    // node's health either.
    const isRoutine = failure.kind === 'reset' && this.awaitingHandshake === null;
    if (!isRoutine && failure.kind !== 'unsupported') this.replica.probe.setHealth(failure);
    this.close(isRoutine);
  }

  private reroute(reads: readonly Request[], wasKilled: boolean): void {
    for (const read of reads) {
      read.attempts++;
      this.host.reroute(read, wasKilled);
    }
  }
}

export class Replica {
  eligibility: ReadEligibility = { kind: 'out', reason: 'not probed yet' };
  /**
   * The offset in `eligibility`, or -1 if the replica may not serve. The hot path reads this copy.
   */
  servesUpTo = -1;
  /** The last time at which the replica is known to have had everything that the master had. */
  currentAt = -Infinity;
  /**
   * A token for the identity of the node's process. It is replaced when the node restarts, since
   * the node may then have older data.
   */
  process = {};
  /** The replica's lag, or null unless it answers probes and follows the master's stream. */
  lag: Lag | null = null;
  isFlaggedDown = false;
  /** Counts the reads that went to the master because this replica was not known to be far enough on. */
  readsPassedBy = 0;
  /**
   * When the replica was first seen without its link to the master; Infinity while that link is up.
   */
  unlinkedAt = Infinity;
  private runId: string | null = null;
  private readonly links: (ReplicaLink | undefined)[] = [];

  constructor(
    private readonly context: ShardContext,
    readonly probe: Probe,
    private readonly host: ReplicaHost,
  ) {}

  get isIdle(): boolean {
    return this.links.every((link) => link?.isIdle ?? true);
  }

  /**
   * Sends a read. With `asksOffset`, a ROLE goes ahead of it to get the replica's current offset.
   */
  send(read: Request, asksOffset: boolean): void {
    const { profile } = read.caller;
    read.offsetBefore = this.servesUpTo;
    (this.links[profile.id] ?? this.open(profile)).send(read, asksOffset);
  }

  /** Records the run id that a new link has seen, and returns true if the node has restarted. */
  noteRunId(runId: string | null): boolean {
    const hasRestarted = this.runId !== null && runId !== this.runId;
    if (hasRestarted) this.process = {};
    this.runId = runId;
    return hasRestarted;
  }

  tick(): void {
    for (const link of this.links) link?.tick();
  }

  close(): void {
    this.servesUpTo = -1;
    this.closeLinks();
  }

  closeLinks(): void {
    for (const link of this.links) link?.close();
  }

  private open(profile: LinkProfile): ReplicaLink {
    const forget = (): void => void (this.links[profile.id] = undefined);
    return (this.links[profile.id] = new ReplicaLink(
      this.context,
      profile,
      this,
      this.host,
      forget,
    ));
  }
}
