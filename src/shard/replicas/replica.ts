// One replica's data links, and the reads that are on them.

import { TICK_MS, type ShardContext } from '../context.js';
import type { Lane } from '../lane.js';
import type { Greeting } from '../link/greeting.js';
import { Link, type LinkOwner } from '../link/link.js';
import { isRefusal } from '../link/refusal.js';
import { failureInPing } from '../link/report.js';
import { decodeReply } from '../../resp/decode.js';
import { ERROR, startsWith } from '../../resp/bytes.js';
import type { Probe } from '../probe.js';
import type { Request } from '../request.js';
import type { Failure } from '../runtime.js';
import type { Lag, Standing } from './standing.js';

const STUCK_MS = 300;
const BUSY = Buffer.from('-BUSY ');

export interface ReplicaHost {
  onReplicaReply(read: Request, bytes: Buffer, start: number, end: number): void;
  /** The read was not served here, and needs a node chosen again. */
  reroute(read: Request): void;
}

class ReplicaLink implements LinkOwner {
  readonly isReadOnly = true;
  private readonly link: Link;
  private readonly openedAt: number;
  /** Reads that wait for the greeting; null after it. */
  private early: Request[] | null = [];

  constructor(
    context: ShardContext,
    lane: Lane,
    private readonly probe: Probe,
    private readonly host: ReplicaHost,
    private readonly forget: () => void,
  ) {
    this.openedAt = context.runtime.now();
    this.link = new Link(context, probe.address, lane, this);
  }

  get isIdle(): boolean {
    return this.early === null && this.link.isIdle;
  }

  send(read: Request): void {
    if (this.early === null) this.link.send(read);
    else this.early.push(read);
  }

  tick(): void {
    if (this.link.countSilence(!this.isIdle) * TICK_MS <= STUCK_MS) return;
    this.onFailure({ kind: 'silent', detail: `a read got no reply within ${STUCK_MS} ms` });
  }

  close(): void {
    this.forget();
    for (const read of [...this.link.close(), ...(this.early ?? [])]) {
      read.attempts++;
      this.host.reroute(read);
    }
  }

  onReady(report: Greeting): void {
    const early = this.early!;
    this.early = null;
    // The node may have restarted since it was chosen, so the choice is made again.
    this.probe.tell({ kind: 'up', report, askedAt: this.openedAt });
    for (const read of early) this.host.reroute(read);
  }

  onReply(read: Request, bytes: Buffer, start: number, end: number): void {
    const isUnfit =
      bytes[start] === ERROR &&
      (isRefusal(bytes, start, end) || startsWith(bytes, start, end, BUSY));
    if (!isUnfit) return this.host.onReplicaReply(read, bytes, start, end);
    this.probe.tell(failureInPing(decodeReply(bytes, start))!);
    read.attempts++;
    this.host.reroute(read);
  }

  onFailure(failure: Failure): void {
    // A reset is routine, and a lane that the node lacks says nothing of the node's health.
    const isRoutine = failure.kind === 'reset' && this.early === null;
    if (!isRoutine && failure.kind !== 'unsupported') this.probe.tell(failure);
    this.close();
  }
}

export class Replica {
  standing: Standing = { kind: 'out', reason: 'not probed yet' };
  /** The standing's offset, or -1 when out: all that the hot path reads. */
  servesUpTo = -1;
  /** Null unless it answers, and follows the master's stream. */
  lag: Lag | null = null;
  isFlaggedDown = false;
  /** When it was first seen without its link to the master. */
  unlinkedAt = Infinity;
  private readonly links: (ReplicaLink | undefined)[] = [];

  constructor(
    private readonly context: ShardContext,
    readonly probe: Probe,
    private readonly host: ReplicaHost,
  ) {}

  get isIdle(): boolean {
    return this.links.every((link) => link?.isIdle ?? true);
  }

  send(read: Request): void {
    const { lane } = read.caller;
    (this.links[lane.id] ?? this.open(lane)).send(read);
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

  private open(lane: Lane): ReplicaLink {
    const forget = (): void => void (this.links[lane.id] = undefined);
    return (this.links[lane.id] = new ReplicaLink(
      this.context,
      lane,
      this.probe,
      this.host,
      forget,
    ));
  }
}
