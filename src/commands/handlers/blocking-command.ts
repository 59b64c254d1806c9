// BlockingCommand, which runs one blocking command on a dedicated link. If that link is lost and
// the command is known not to have run, the command is sent again with what is left of its timeout.

import type { RedirectFollower } from '../../fleet/redirect-follower.js';
import type { Router } from '../../fleet/router.js';
import { sendUntilRun } from '../../fleet/send-until-run.js';
import { command as encode, error, type Word } from '../../resp/encode.js';
import { DedicatedLink } from '../../shard/link/link-profile.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { LAYOUT_CHANGED, LINK_LOST, replied, type SendResult } from '../../shard/send-result.js';
import type { Shard } from '../../shard/shard.js';
import { awaitKeys } from '../reroute/rerouter.js';
import { switchToCurrentLayout } from '../reroute/switch-layout.js';
import type { BlockedState } from '../routing/client-modes.js';
import type { Client, ProxyContext } from '../routing/context.js';
import { requestFor, type Part } from '../routing/plan.js';

export interface Timeout {
  /** The position of the timeout among the arguments. */
  readonly at: number;
  readonly unitMs: 1 | 1000;
}

/**
 * A command that is redirected after this long had been blocked, and was not declined on arrival.
 */
const WAS_BLOCKED_MS = 250;
const STREAM_GONE = error('UNBLOCKED the stream key no longer exists');
/** The master has counted this error in its INFO, so a copy keeps it out of the proxy's count. */
const UNBLOCKED = Buffer.from(error('UNBLOCKED client unblocked via CLIENT UNBLOCK'));

/**
 * Gives the shard and the part to send under a router, or the reply with which the command ends.
 */
export type Target = (router: Router) => readonly [Shard, Part] | Buffer;

interface Attempt {
  readonly shard: Shard;
  readonly dedicated: DedicatedLink;
  /** Ends the attempt with this result, and releases its link. Only the first call counts. */
  readonly end: (result: SendResult) => void;
}

/** One blocking command of one client, on one or more shards. */
export class BlockingCommand implements BlockedState {
  private readonly attempts = new Set<Attempt>();
  private readonly startedAt = performance.now();
  private readonly timeoutMs: number;
  private isCancelled = false;
  /** After CLIENT UNBLOCK, the reply that the command gets instead of being sent again. */
  private forcedReply: Buffer | null = null;

  /** `timedOut` is the reply that the client gets when the timeout runs out. */
  constructor(
    private readonly client: Client,
    private readonly words: readonly Word[],
    private readonly timeout: Timeout | null,
    private readonly timedOut: Buffer,
  ) {
    const ms = timeout === null ? 0 : Number(String(words[timeout.at])) * timeout.unitMs;
    // A timeout that is negative or not a number also becomes Infinity here. That is harmless,
    // because Redis refuses such a command at once.
    this.timeoutMs = ms > 0 ? ms : Infinity;
  }

  get frame(): Buffer {
    return encode(this.words);
  }

  /** Resolves with one reply for each target, or with null if the client has hung up. */
  async run(targets: readonly Target[], proxy: ProxyContext): Promise<Buffer[] | null> {
    const { client } = this;
    const { dedicatedLinkLimit } = proxy;
    if (client.isDraining) return targets.map(() => this.timedOut);
    const refusal = dedicatedLinkLimit.refusalOf(targets.length);
    if (refusal !== null) return targets.map(() => refusal);
    dedicatedLinkLimit.count += targets.length;
    this.isCancelled = client.hasHungUp;
    client.blocking = this;
    const replies = await Promise.all(targets.map((target) => this.runOn(target, proxy)));
    client.blocking = null;
    dedicatedLinkLimit.count -= targets.length;
    if (!this.isCancelled) return replies;
    client.quit();
    return null;
  }

  cancel(): void {
    if (this.isServed) return;
    this.isCancelled = true;
    for (const { end } of this.attempts) end(replied(this.timedOut));
  }

  /**
   * Ends the attempt on this shard, so that its target is asked again and the command is resent.
   * This is safe only for a command that changes nothing.
   */
  restartOn(shard: Shard): void {
    for (const attempt of this.attempts) if (attempt.shard === shard) attempt.end(LINK_LOST);
  }

  /** Resolves with whether the command was still blocked. */
  async unblock(reason: 'TIMEOUT' | 'ERROR'): Promise<boolean> {
    if (this.isServed) return false;
    const reply = reason === 'ERROR' ? UNBLOCKED : this.timedOut;
    this.forcedReply = reply;
    // Between attempts the command is at no node, and `forcedReply` stops it from being sent again.
    if (this.attempts.size === 0) return true;
    const outcomes = [...this.attempts].map(async ({ shard, dedicated, end }) => {
      // If the link is lost, the command may have run, and only link recovery can tell.
      if (dedicated.isBroken) return true;
      const outcome = shard.recall(dedicated);
      if (outcome === null) end(replied(reply));
      return outcome ?? true;
    });
    const isUnblocked = (await Promise.all(outcomes)).includes(true);
    if (!isUnblocked) this.forcedReply = null;
    return isUnblocked;
  }

  /**
   * True when the master has already replied, and the reply is waiting for a replica or for a
   * failover to end.
   */
  private get isServed(): boolean {
    return (
      this.attempts.size > 0 && [...this.attempts].every(({ dedicated }) => dedicated.isServed)
    );
  }

  private runOn(target: Target, proxy: ProxyContext): Promise<Buffer> {
    const { client } = this;
    const { caller } = client;
    let attempts = 0;
    let wasStreamGone = false;
    return sendUntilRun(proxy, caller.connection, async (redirects) => {
      const isFirst = attempts++ === 0;
      const lastReply = isFirst ? (this.isCancelled ? this.timedOut : null) : this.replyIfEnded();
      if (lastReply !== null) return replied(lastReply);
      if (caller.version !== proxy.router.version) {
        const router = await awaitKeys(this.frame, client, proxy);
        if (Buffer.isBuffer(router)) return replied(this.forcedReply ?? router);
        if (router === proxy.router) switchToCurrentLayout(client, proxy);
        return LAYOUT_CHANGED;
      }
      const found = target(redirects.router);
      if (Buffer.isBuffer(found)) return replied(found);
      const [shard, part] = found;
      const sentAt = performance.now();
      const result = await this.sendOnce(shard, part, redirects, isFirst);
      // The time that the command spent blocked does not count against the time limit for
      // redirects.
      if (result.kind === 'redirected' && performance.now() - sentAt > WAS_BLOCKED_MS)
        redirects.restart();
      if (result.kind !== 'replied') return result;
      if (shard.isCluster && result.reply.equals(STREAM_GONE)) {
        // The stream may only have moved to another node, so the command is sent again.
        wasStreamGone = true;
        return LAYOUT_CHANGED;
      }
      const isGone = wasStreamGone && result.reply.toString('latin1', 0, 8) === '-NOGROUP';
      return isGone ? replied(STREAM_GONE) : result;
    });
  }

  /** Gives the reply to end with if the command must not be sent again, and otherwise null. */
  private replyIfEnded(): Buffer | null {
    const { client } = this;
    if (this.forcedReply !== null) return this.forcedReply;
    if (client.hasHungUp && !client.isDraining) this.cancel();
    return this.isCancelled || client.isDraining ? this.timedOut : null;
  }

  private async sendOnce(
    shard: Shard,
    part: Part,
    redirects: RedirectFollower,
    isFirst: boolean,
  ): Promise<SendResult> {
    const { caller } = this.client;
    // Dedicated links go to masters only.
    const access = part.access === 'read' ? 'master-read' : part.access;
    // Even with no time left, the command is tried once on the new master.
    const leftMs = Math.max(Math.ceil(this.startedAt + this.timeoutMs - performance.now()), 2);
    const frame = encode(isFirst ? this.words : this.wordsFor(leftMs));
    const dedicated = new DedicatedLink(caller.profile.protocol, caller.profile.db, leftMs);
    const dedicatedCaller = caller.derive(dedicated);
    const result = await new Promise<SendResult>((resolve) => {
      const end = (outcome: SendResult): void => {
        if (!this.attempts.delete(attempt)) return;
        resolve(outcome);
        shard.releaseDedicatedLink(dedicated);
      };
      const attempt = { shard, dedicated, end };
      this.attempts.add(attempt);
      void sendAndAwait(shard, (sink) =>
        redirects.prepare(requestFor({ ...part, frame, access }, sink, dedicatedCaller)),
      ).then(end);
    });
    caller.writtenShards |= dedicatedCaller.writtenShards;
    return result;
  }

  private wordsFor(leftMs: number): readonly Word[] {
    const { timeout, words } = this;
    if (timeout === null || leftMs === Infinity) return words;
    return words.with(timeout.at, leftMs / timeout.unitMs);
  }
}
