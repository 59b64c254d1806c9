// Link profiles. A profile is the connection state, such as the protocol and the database, that a
// link must have before a client's commands can use it.

import type { Protocol } from '../../resp/bytes.js';
import type { Word } from '../../resp/encode.js';

export interface LinkProfile {
  /** A small index, under which each node keeps its shared link for this profile; or NOT_SHARED. */
  readonly id: number;
  readonly protocol: Protocol;
  readonly db: number;
}

export class LinkProfiles {
  private readonly profiles = new Map<string, LinkProfile>();

  constructor(private readonly linksPerNode: number) {}

  /**
   * Returns the shared profile for a client. A client always uses the same one of a node's parallel
   * links, which keeps its commands in order.
   */
  of(clientId: number, protocol: Protocol, db: number): LinkProfile {
    const key = `${clientId % this.linksPerNode} ${protocol} ${db}`;
    let profile = this.profiles.get(key);
    if (profile === undefined)
      this.profiles.set(key, (profile = { id: this.profiles.size, protocol, db }));
    return profile;
  }
}

/** The profile of links that carry only the proxy's own commands. */
export const CONTROL_PROFILE: LinkProfile = { id: -1, protocol: 2, db: 0 };

/** The id of every profile that has links of its own. Such links go only to masters. */
export const NOT_SHARED = -2;

export interface PushListener {
  onPush(frame: Buffer): void;
  /** Called when a link is lost, and with it any messages that its node would have pushed. */
  onLoss(shard: string): void;
}

/**
 * The profile of one client that uses CLIENT TRACKING, and so has its own links for the nodes to
 * push to. A lost link is replaced when it is next needed.
 */
export class TrackingProfile implements LinkProfile {
  readonly id = NOT_SHARED;
  /** Once this is set, each of the profile's links closes when it becomes idle. */
  isEnded = false;
  /** The profile's open links, each of which can say when it has passed on all earlier pushes. */
  readonly openLinks = new Set<{ afterPushes(then: () => void): void }>();

  constructor(
    readonly protocol: Protocol,
    readonly db: number,
    /** The commands that each new link starts with. */
    readonly setup: readonly (readonly Word[])[],
    readonly listener: PushListener,
    /** True if each link needs a second one to receive its invalidations, as in RESP2. */
    readonly needsInvalidationLink = false,
  ) {}
}

/**
 * The profile of a client whose command may have caused a node to kill a shared link. The client
 * has a link of its own for as long as that command is under way.
 */
export class IsolatedProfile implements LinkProfile {
  readonly id = NOT_SHARED;

  constructor(
    readonly protocol: Protocol,
    readonly db: number,
  ) {}
}

/**
 * One client's exclusive use of a link to one master, for one command at a time. If the link is
 * lost, it is not replaced.
 */
export class DedicatedLink implements LinkProfile {
  readonly id = NOT_SHARED;
  isBroken = false;
  /** True if the link's connection state has been changed, so that no other client may reuse it. */
  isAltered = false;
  /**
   * True once the master has served the blocking command, even if the reply is still being
   * withheld.
   */
  isServed = false;

  constructor(
    readonly protocol: Protocol,
    readonly db: number,
    /** How long the command may block: Infinity for no limit, and 0 if it does not block. */
    readonly blocksMs: number,
  ) {}
}

/** True for the profile of a command that waits at the node by its own choice. */
export function mayBlock(profile: LinkProfile): boolean {
  return profile.id === NOT_SHARED && profile instanceof DedicatedLink && profile.blocksMs > 0;
}
