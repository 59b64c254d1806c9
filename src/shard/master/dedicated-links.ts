// DedicatedLinks, which gives a link to the master to each profile that is not shared, and takes
// the link back afterwards.

import { Queue } from '../../io/queue.js';
import type { ShardContext } from '../context.js';
import { DedicatedLink, type LinkProfile } from '../link/link-profile.js';
import type { Request } from '../request.js';
import { advanceOffsetsOfBlocked, unblock, type AskNode } from './blocked-commands.js';
import type { MasterLink } from './master-link.js';
import type { MasterLinks } from './master-links.js';
import type { MasterReplies } from './master-replies.js';

export interface DedicatedLinksHost {
  readonly replies: MasterReplies;
  readonly askNode: AskNode;
  /** Opens a link. Call it only while the master is serving. */
  open(profile: LinkProfile): MasterLink;
  send(request: Request): void;
  /**
   * Called after closing a link that was retired, or that still owed an offset. The master must
   * then be confirmed again.
   */
  reconfirm(): void;
}

const BLOCKED_CHECK_MS = 500;
/**
 * The most links that may be opening at once. Thousands of connections would overflow a node's
 * listen queue, and their handshakes would stall it.
 */
const MAX_OPENING = 16;

export class DedicatedLinks {
  private blockedCheckedAt = 0;
  /** The commands that are waiting for their turn to open a dedicated link. */
  private readonly queued = new Queue<{ readonly request: Request; readonly since: number }>();
  private linkOpenedAt = -Infinity;

  constructor(
    private readonly context: ShardContext,
    private readonly links: MasterLinks,
    private readonly host: DedicatedLinksHost,
  ) {}

  send(request: Request): void {
    const { links, host } = this;
    const { profile } = request.caller;
    if (!(profile instanceof DedicatedLink))
      return (links.of(profile) ?? host.open(profile)).send(request);
    // A blocking command that was held has less time left than the timeout in its frame, so it is
    // given back to its sender.
    const isOutdated = profile.blocksMs > 0 && request.since !== 0;
    if (profile.isBroken || isOutdated) return host.replies.returnLinkLost(request);
    const open = links.of(profile) ?? links.assignSpare(profile);
    if (open === undefined && links.opening.size >= MAX_OPENING) {
      return this.queued.push({ request, since: this.context.runtime.now() });
    }
    const link = open ?? host.open(profile);
    if (profile.blocksMs > 0) link.sendBlocking(request, profile.blocksMs);
    else link.send(request);
  }

  /**
   * Sends queued commands while there is room to open links. If the shard is holding, it passes
   * them all on to be held.
   */
  sendQueued(isHolding: boolean): void {
    const { queued, links } = this;
    while (queued.length > 0 && (isHolding || links.opening.size < MAX_OPENING)) {
      this.host.send(queued.shift()!.request);
    }
  }

  noteLinkOpened(): void {
    this.linkOpenedAt = this.context.runtime.now();
  }

  /**
   * Fails the commands that have been queued for as long as a hold may last, if no link could be
   * opened in that time.
   */
  expireQueued(holdMs: number): void {
    const { queued, context } = this;
    const maxWaitMs = Math.max(holdMs, context.options.backend.connectTimeoutMs);
    const deadline = context.runtime.now() - maxWaitMs;
    if (this.linkOpenedAt > deadline) return;
    while (queued.length > 0 && queued.peek()!.since <= deadline) {
      this.host.replies.failUnrun(queued.shift()!.request, `no new link within ${maxWaitMs} ms`);
    }
  }

  get isIdle(): boolean {
    return this.queued.length === 0;
  }

  /**
   * Ends the use of a dedicated link. If its command is still blocked, the link is closed and the
   * command is given back as not run.
   */
  end(dedicated: DedicatedLink): void {
    const link = this.links.of(dedicated);
    if (link?.blocked) return this.discard(link);
    if (dedicated.blocksMs === 0) link?.sendAndForget(['UNWATCH']);
    this.links.returnToSpares(dedicated);
  }

  /**
   * Takes a blocked command back, with proof that it did not run. Its sender then gets `link-lost`.
   * Resolves with whether that worked. Returns null if the command is not blocked on a master.
   */
  recall(dedicated: DedicatedLink): Promise<boolean> | null {
    const link = this.links.of(dedicated);
    return link?.blocked && link.handshake ? this.recallFrom(link) : null;
  }

  /**
   * Recalls blocked commands that must move, closes unwanted links, and updates the offsets of
   * blocked pops. `highest` is the master's offset, or null if offsets are not tracked.
   */
  tick(isFailingOver: boolean, highest: number | null): void {
    const blocked = this.links.all().filter((link) => link.blocked !== null && link.handshake);
    for (const link of blocked) {
      if ((link.isRetired || isFailingOver) && !link.isRecallAsked) void this.recallFrom(link);
    }
    for (const link of this.links.unwanted()) this.discard(link);
    const now = this.context.runtime.now();
    if (highest === null || now - this.blockedCheckedAt < BLOCKED_CHECK_MS) return;
    this.blockedCheckedAt = now;
    advanceOffsetsOfBlocked(blocked, highest, this.host.askNode);
  }

  /** Closes a link whose commands either did not run or are no longer wanted. */
  discard(link: MasterLink): void {
    const isAwaited = link.isAwaitingOffset || link.isRetired;
    this.links.remove(link);
    for (const { request } of link.close(0).pendingCommands)
      this.host.replies.returnLinkLost(request);
    if (isAwaited) this.host.reconfirm();
  }

  private recallFrom(link: MasterLink): Promise<boolean> {
    link.isRecalled = link.isRecallAsked = true;
    // The CLIENT UNBLOCK may arrive after the command has ended by itself. The link is not reused,
    // so that it cannot unblock another command.
    (link.profile as DedicatedLink).isAltered = true;
    return new Promise((resolve) =>
      unblock(link.handshake!, this.host.askNode, (wasBlocked) => {
        if (wasBlocked && link.blocked !== null) this.discard(link);
        link.isRecallAsked = wasBlocked !== null;
        resolve(wasBlocked === true);
      }),
    );
  }
}
