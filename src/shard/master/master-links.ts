// MasterLinks, the set of links to one master: shared links, links that one client has to itself,
// spare links and retired links.

import {
  IsolatedProfile,
  DedicatedLink,
  NOT_SHARED,
  TrackingProfile,
  type LinkProfile,
} from '../link/link-profile.js';
import type { MasterLink } from './master-link.js';

/** How many released dedicated links are kept for reuse. */
const MAX_SPARE = 64;

export class MasterLinks {
  /** The shared links, indexed by the id of their link profile. */
  readonly shared: (MasterLink | undefined)[] = [];
  /** The links that take no more commands, and close once their commands have been answered. */
  readonly retired = new Set<MasterLink>();
  /** The links that have withheld replies. */
  readonly withholding = new Set<MasterLink>();
  /** The links whose handshake has not finished. */
  readonly opening = new Set<MasterLink>();
  private readonly byProfile = new Map<LinkProfile, MasterLink>();
  private readonly spare: MasterLink[] = [];

  all(): MasterLink[] {
    const shared = this.shared.filter((link) => link !== undefined);
    return [...shared, ...this.byProfile.values(), ...this.spare, ...this.retired];
  }

  /** Returns any link that has finished its handshake and still takes commands. */
  anyOpen(): MasterLink | undefined {
    const isOpen = (link: MasterLink | undefined): boolean =>
      link !== undefined && link.handshake !== null;
    const found = this.shared.find(isOpen) ?? this.spare.find(isOpen);
    if (found !== undefined) return found;
    for (const link of this.byProfile.values()) if (isOpen(link)) return link;
    return undefined;
  }

  add(link: MasterLink): MasterLink {
    if (link.handshake === null) this.opening.add(link);
    if (link.profile.id === NOT_SHARED) this.byProfile.set(link.profile, link);
    else this.shared[link.profile.id] = link;
    return link;
  }

  /** Returns the link of a profile that is not shared, if it has one. */
  of(profile: LinkProfile): MasterLink | undefined {
    return this.byProfile.get(profile);
  }

  assignSpare(dedicated: DedicatedLink): MasterLink | undefined {
    const at = this.spare.findLastIndex(
      ({ profile }) => profile.protocol === dedicated.protocol && profile.db === dedicated.db,
    );
    if (at === -1) return undefined;
    const link = this.spare.splice(at, 1)[0]!;
    link.profile = dedicated;
    return this.add(link);
  }

  /**
   * Makes a dedicated link a spare, once its command has been answered. A link whose state was
   * altered is not reused, and stays with its profile until `unwanted` lists it.
   */
  returnToSpares(dedicated: DedicatedLink): void {
    const link = this.byProfile.get(dedicated);
    dedicated.isBroken = true;
    if (link === undefined || dedicated.isAltered) return;
    this.byProfile.delete(dedicated);
    this.spare.push(link);
  }

  /** Returns the idle links that nobody will use again. */
  unwanted(): MasterLink[] {
    const ended = [...this.byProfile.values()].filter(({ profile }) => {
      if (profile instanceof IsolatedProfile) return true;
      return profile instanceof DedicatedLink
        ? profile.isBroken
        : (profile as TrackingProfile).isEnded;
    });
    return [...ended, ...this.spare.slice(0, -MAX_SPARE)].filter((link) => link.isIdle);
  }

  retire(link: MasterLink, now: number): void {
    if (link.isRetired) return;
    link.retiredAt = now;
    this.retired.add(link);
    const { profile } = link;
    if (profile.id !== NOT_SHARED) return void (this.shared[profile.id] = undefined);
    if (!this.byProfile.delete(profile)) this.spare.splice(this.spare.indexOf(link), 1);
    if (profile instanceof DedicatedLink) profile.isBroken = true;
  }

  remove(link: MasterLink): void {
    this.retire(link, 0);
    this.retired.delete(link);
    this.opening.delete(link);
    this.withholding.delete(link);
    const { profile } = link;
    if (profile instanceof TrackingProfile && link.handshake !== null)
      profile.listener.onLoss(link.shard);
  }
}
