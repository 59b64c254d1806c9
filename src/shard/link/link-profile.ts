// Lanes: the connection state that a link must have for a client's commands to use it.

import type { Protocol } from '../../resp/bytes.js';
import type { Word } from '../../resp/encode.js';

export interface LinkProfile {
  /** A small number, under which each node keeps its shared link for this lane; or PRIVATE. */
  readonly id: number;
  readonly protocol: Protocol;
  readonly db: number;
}

export class LinkProfiles {
  private readonly profiles = new Map<string, LinkProfile>();

  constructor(private readonly linksPerNode: number) {}

  /** A client keeps to one of the parallel links, which keeps its commands in order. */
  of(clientId: number, protocol: Protocol, db: number): LinkProfile {
    const key = `${clientId % this.linksPerNode} ${protocol} ${db}`;
    let profile = this.profiles.get(key);
    if (profile === undefined)
      this.profiles.set(key, (profile = { id: this.profiles.size, protocol, db }));
    return profile;
  }
}

/** For links that carry only the proxy's own questions. */
export const CONTROL_PROFILE: LinkProfile = { id: -1, protocol: 2, db: 0 };

/** The id of a lane that has links of its own, to masters only. */
export const NOT_SHARED = -2;

export interface PushListener {
  onPush(frame: Buffer): void;
  /** A link is gone, and with it whatever its node would have pushed. */
  onLoss(shard: string): void;
}

/** One client's links, which the nodes push to. A lost one is replaced when it is next needed. */
export class TrackingProfile implements LinkProfile {
  readonly id = NOT_SHARED;
  /** Once set, its links close as they fall idle. */
  isEnded = false;

  constructor(
    readonly protocol: Protocol,
    readonly db: number,
    /** The commands that each new link starts with. */
    readonly setup: readonly (readonly Word[])[],
    readonly listener: PushListener,
  ) {}
}

/** One client's link for as long as it has a command under way that may have got a shared link killed. */
export class IsolatedProfile implements LinkProfile {
  readonly id = NOT_SHARED;

  constructor(
    readonly protocol: Protocol,
    readonly db: number,
  ) {}
}

/** The reply to a command that did not run, because the link or the layout that it was meant for is gone. */
export const LOAN_BROKEN: Buffer = Buffer.from('-ERR the link to the master was lost\r\n');

/** The use of one link to one master, for a command at a time. A lost link is not replaced. */
export class DedicatedLink implements LinkProfile {
  readonly id = NOT_SHARED;
  isBroken = false;
  /** The link's state has been changed, so that nobody else may have it afterwards. */
  isAltered = false;
  /** The master has answered its blocking command, though the reply may still be kept back. */
  isServed = false;

  constructor(
    readonly protocol: Protocol,
    readonly db: number,
    /** How long its command may block: Infinity for no limit, 0 when it does not block. */
    readonly blocksMs: number,
  ) {}
}
