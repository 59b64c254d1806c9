// Keeps a command that may have got its link killed off the links that clients share.
//
// A node kills the link of a request or a reply that is too large, as under `maxmemory-clients`, and does
// not say which it was. So each client that may be the cause gets a link of its own until that is idle.

import { IsolatedProfile, NOT_SHARED, type LinkProfile } from '../link/link-profile.js';
import type { Caller, Request } from '../request.js';
import type { MasterLinks } from './master-links.js';

/** Further clients stay on the shared link, and get their turn if that is killed again. */
const MAX_ISOLATED = 64;
const LARGE_REQUEST_BYTES = 64 * 1024;

/** Most writes have a small reply, but a read or a script may have one of any size. */
export function mayKillLink({ access, start, end, skippedReplies }: Request): boolean {
  const hasSmallReply = (access === 'write' || access === 'publish') && skippedReplies === 0;
  return !hasSmallReply || end - start >= LARGE_REQUEST_BYTES;
}

export class LinkIsolation {
  readonly profiles = new Map<Caller, IsolatedProfile>();

  constructor(private readonly links: MasterLinks) {}

  /** Call only while the client has nothing on a shared link, which its next command could overtake. */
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
    // A client changes its lane only while it has no command under way.
    this.profiles.delete(caller);
    return undefined;
  }

  /**
   * For a client whose own link the node has refused. Most such clients were only bystanders, so they go
   * back to the shared link, unless a command has been the first one lost twice. Returns whether it may.
   */
  endIfLikelyHarmless(profile: LinkProfile, requests: readonly Request[]): boolean {
    if (!(profile instanceof IsolatedProfile) || requests.some((it) => it.attempts > 1))
      return false;
    for (const [caller, own] of this.profiles) if (own === profile) this.profiles.delete(caller);
    return true;
  }

  /** Lets the clients whose links are idle go back to the shared ones. Only while the master serves. */
  release(): void {
    for (const [caller, profile] of this.profiles) {
      if (this.links.of(profile)?.isIdle ?? true) this.profiles.delete(caller);
    }
  }
}
