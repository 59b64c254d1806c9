// One replica's data links, and the reads that are on them.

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
import type { QuickReads } from './quick-reads.js';
import type { Lag, ReadEligibility } from './read-eligibility.js';

/** After this long without a reply, quick reads leave the replica. */
const STUCK_MS = 300;
/** After this long the others do too. Redis itself calls a script busy after as long. */
const SLOW_READ_MS = 5000;
const BUSY = Buffer.from('-BUSY ');

export interface ReplicaHost {
  /** By now the read's `floor` is the highest offset that the replica is known to have had for it. */
  onReplicaReply(read: Request, bytes: Buffer, start: number, end: number, wasSlow: boolean): void;
  /** The read was not served here, and goes to the master. With `wasKilled`, it may have caused that. */
  reroute(read: Request, wasKilled?: boolean): void;
  readonly quickReads: QuickReads;
}

class ReplicaLink implements LinkOwner {
  readonly isReadOnly = true;
  private readonly link: Link;
  private readonly openedAt: number;
  /** Reads that wait for the greeting; null after it. */
  private early: Request[] | null = [];
  /** The replica's offset by the last ROLE on this link, while reads behind that are unanswered. */
  private offset = -1;
  private isOffsetAsked = false;
  /** The link has been stuck, and still has reads from that time. */
  private isSlow = false;
  private readonly offsetQuestion = controlRequest(['ROLE'], (_, bytes, start) => {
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
    return this.early === null && this.link.isIdle;
  }

  send(read: Request, asksOffset: boolean): void {
    if (this.early !== null) return void this.early.push(read);
    if (asksOffset && !this.isOffsetAsked) this.link.send(this.offsetQuestion);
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
    // A connection's reads stay together, to keep their order.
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
    this.reroute([...this.link.close(), ...(this.early ?? [])], wasKilled);
  }

  onReady(nodeState: Handshake): void {
    const { replica } = this;
    const early = this.early!;
    this.early = null;
    // The node may have restarted since it was chosen. Its reads then all leave, to keep their order.
    const hasRestarted = replica.noteRunId(nodeState.runId);
    replica.probe.setHealth({ kind: 'up', nodeState, askedAt: this.openedAt });
    const isFit =
      !hasRestarted && early.every(({ offsetBefore }) => offsetBefore <= replica.servesUpTo);
    for (const read of early) {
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
    // A reset is routine, and a lane that the node lacks says nothing of the node's health.
    const isRoutine = failure.kind === 'reset' && this.early === null;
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
  /** The standing's offset, or -1 when out: all that the hot path reads. */
  servesUpTo = -1;
  /** The last time at which it is known to have had all that the master had. */
  currentAt = -Infinity;
  /** Stands for the node's process, and is replaced when that restarts: its data may have gone back. */
  process = {};
  /** Null unless it answers, and follows the master's stream. */
  lag: Lag | null = null;
  isFlaggedDown = false;
  /** When it was first seen without its link to the master. */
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

  /** With `asksOffset`, the replica is asked for its offset just ahead of the read. */
  send(read: Request, asksOffset: boolean): void {
    const { profile } = read.caller;
    read.offsetBefore = this.servesUpTo;
    (this.links[profile.id] ?? this.open(profile)).send(read, asksOffset);
  }

  /** Takes a new link's run id, and returns whether the node has restarted. */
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
