// Keeps a command that may have got its link killed off the links that clients share.
//
// A node kills the link of a request or a reply that is too large, as under `maxmemory-clients`, and does
// not say which it was. So each client that may be the cause gets a link of its own until that is idle.

import { IsolatedLane, PRIVATE } from '../lane.js';
import type { Caller, Request } from '../request.js';
import type { Links } from './links.js';

/** Further clients stay on the shared link, and get their turn if that is killed again. */
const MAX_ISOLATED = 64;
const LARGE_REQUEST_BYTES = 64 * 1024;

/** Most writes have a small reply, but a read or a script may have one of any size. */
export function mayKillLink({ access, start, end, preamble }: Request): boolean {
  const hasSmallReply = (access === 'write' || access === 'publish') && preamble === 0;
  return !hasSmallReply || end - start >= LARGE_REQUEST_BYTES;
}

export class Isolation {
  readonly lanes = new Map<Caller, IsolatedLane>();

  constructor(private readonly links: Links) {}

  /** Call only while the client has nothing on a shared link, which its next command could overtake. */
  add(caller: Caller): void {
    const { lane } = caller;
    if (lane.id === PRIVATE || this.lanes.has(caller) || this.lanes.size >= MAX_ISOLATED) return;
    this.lanes.set(caller, new IsolatedLane(lane.protocol, lane.db));
  }

  laneOf(caller: Caller): IsolatedLane | undefined {
    const own = this.lanes.get(caller);
    if (own === undefined || (own.protocol === caller.lane.protocol && own.db === caller.lane.db))
      return own;
    // A client changes its lane only while it has no command under way.
    this.lanes.delete(caller);
    return undefined;
  }

  /** Lets the clients whose links are idle go back to the shared ones. Only while the master serves. */
  release(): void {
    for (const [caller, lane] of this.lanes) {
      if (this.links.of(lane)?.isIdle ?? true) this.lanes.delete(caller);
    }
  }
}
