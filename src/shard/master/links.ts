// The links to one master: shared, private, spare, and those on their way out.

import { IsolatedLane, Loan, PRIVATE, TrackingLane, type Lane } from '../lane.js';
import type { MasterLink } from './master-link.js';

/** How many returned links are kept for the next loans. */
const MAX_SPARE = 64;

export class Links {
  /** By lane id. */
  readonly shared: (MasterLink | undefined)[] = [];
  /** They take no more commands, and close once those on them are answered. */
  readonly retired = new Set<MasterLink>();
  /** They have replies that are being kept back. */
  readonly withholding = new Set<MasterLink>();
  /** They have not been greeted yet. */
  readonly opening = new Set<MasterLink>();
  private readonly byLane = new Map<Lane, MasterLink>();
  private readonly spare: MasterLink[] = [];

  all(): MasterLink[] {
    const shared = this.shared.filter((link) => link !== undefined);
    return [...shared, ...this.byLane.values(), ...this.spare, ...this.retired];
  }

  /** One that the node has greeted and that still takes commands. */
  anyOpen(): MasterLink | undefined {
    const isOpen = (link: MasterLink | undefined): boolean =>
      link !== undefined && link.greeting !== null;
    const found = this.shared.find(isOpen) ?? this.spare.find(isOpen);
    if (found !== undefined) return found;
    for (const link of this.byLane.values()) if (isOpen(link)) return link;
    return undefined;
  }

  add(link: MasterLink): MasterLink {
    if (link.greeting === null) this.opening.add(link);
    if (link.lane.id === PRIVATE) this.byLane.set(link.lane, link);
    else this.shared[link.lane.id] = link;
    return link;
  }

  /** A private lane's link, if it has one. */
  of(lane: Lane): MasterLink | undefined {
    return this.byLane.get(lane);
  }

  lendSpare(loan: Loan): MasterLink | undefined {
    const at = this.spare.findLastIndex(
      ({ lane }) => lane.protocol === loan.protocol && lane.db === loan.db,
    );
    if (at === -1) return undefined;
    const link = this.spare.splice(at, 1)[0]!;
    link.lane = loan;
    return this.add(link);
  }

  /** The loan's command has its reply. An altered link stays with it until `unwanted` lists it. */
  takeBack(loan: Loan): void {
    const link = this.byLane.get(loan);
    loan.isBroken = true;
    if (link === undefined || loan.isAltered) return;
    this.byLane.delete(loan);
    this.spare.push(link);
  }

  /** Idle links that nobody will use again. */
  unwanted(): MasterLink[] {
    const ended = [...this.byLane.values()].filter(({ lane }) => {
      if (lane instanceof IsolatedLane) return true;
      return lane instanceof Loan ? lane.isBroken : (lane as TrackingLane).isEnded;
    });
    return [...ended, ...this.spare.slice(0, -MAX_SPARE)].filter((link) => link.isIdle);
  }

  retire(link: MasterLink, now: number): void {
    if (link.isRetired) return;
    link.retiredAt = now;
    this.retired.add(link);
    const { lane } = link;
    if (lane.id !== PRIVATE) return void (this.shared[lane.id] = undefined);
    if (!this.byLane.delete(lane)) this.spare.splice(this.spare.indexOf(link), 1);
    if (lane instanceof Loan) lane.isBroken = true;
  }

  remove(link: MasterLink): void {
    this.retire(link, 0);
    this.retired.delete(link);
    this.opening.delete(link);
    this.withholding.delete(link);
    const { lane } = link;
    if (lane instanceof TrackingLane && link.greeting !== null) lane.listener.onLoss(link.shard);
  }
}
