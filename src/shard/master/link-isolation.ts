// LinkIsolation, which keeps a command that may have got its link killed off the shared links.
//
// A node kills a link whose request or reply is too large, for example under `maxmemory-clients`,
// and does not say which command was the cause. So each client that may have caused it gets a link
// of its own, until that link is idle.

import { IsolatedProfile, NOT_SHARED, type LinkProfile } from '../link/link-profile.js';
import type { Caller, Request } from '../request.js';
import type { MasterLinks } from './master-links.js';

/**
 * The most clients that are isolated at once. Others stay on the shared link, and are isolated
 * later if that link is killed again.
 */
const MAX_ISOLATED = 64;
const LARGE_REQUEST_BYTES = 64 * 1024;

/**
 * Returns true if a command's request or reply may be large enough to get its link killed. Most
 * writes have a small reply, but a read, a script or a transaction may have one of any size.
 */
export function mayKillLink({ access, start, end, skippedReplies }: Request): boolean {
  const hasSmallReply = (access === 'write' || access === 'publish') && skippedReplies === 0;
  return !hasSmallReply || end - start >= LARGE_REQUEST_BYTES;
}

export class LinkIsolation {
  readonly profiles = new Map<Caller, IsolatedProfile>();

  constructor(private readonly links: MasterLinks) {}

  /**
   * Isolates a client. Call it only while the client has no command on a shared link, since its
   * next command could overtake that one.
   */
  add(caller: Caller): void {
    const { profile } = caller;
    if (
      profile.id === NOT_SHARED ||
      this.profiles.has(caller) ||
      this.profiles.size >= MAX_ISOLATED
    )
      return;
    this.profiles.set(caller, new IsolatedProfile(profile.protocol, profile.db));
  }

  profileOf(caller: Caller): IsolatedProfile | undefined {
    const own = this.profiles.get(caller);
    if (
      own === undefined ||
      (own.protocol === caller.profile.protocol && own.db === caller.profile.db)
    )
      return own;
    // The client has changed its link profile, which it does only with no command under way.
    this.profiles.delete(caller);
    return undefined;
  }

  /**
   * Handles an isolated client whose own link the node has refused. Most isolated clients did no
   * harm, so the client returns to the shared link, unless one of its commands has twice been the
   * first unanswered command on a lost link. Returns true if it may use the shared link again.
   */
  endIfLikelyHarmless(profile: LinkProfile, requests: readonly Request[]): boolean {
    if (!(profile instanceof IsolatedProfile) || requests.some((it) => it.attempts > 1))
      return false;
    for (const [caller, own] of this.profiles) if (own === profile) this.profiles.delete(caller);
    return true;
  }

  /**
   * Returns the clients whose own links are idle to the shared links. Call it only while the master
   * is serving.
   */
  release(): void {
    for (const [caller, profile] of this.profiles) {
      if (this.links.of(profile)?.isIdle ?? true) this.profiles.delete(caller);
    }
  }
}
