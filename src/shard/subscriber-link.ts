// SubscriberLink, the one link on which a shard's master sends pub/sub messages to this proxy.

import { isSameAddress, type Address } from '../io/address.js';
import { backoffMs } from '../io/backoff.js';
import { ERROR } from '../resp/bytes.js';
import { command, type Word } from '../resp/encode.js';
import { elementsOf, firstElement, payloadOf } from '../resp/reply-scanner.js';
import type { ShardTopology } from '../topology/topology.js';
import type { ShardContext } from './context.js';
import { noLink } from './errors.js';
import type { LinkProfile } from './link/link-profile.js';
import { controlRequest, Link, rawControlRequest } from './link/link.js';
import { redirectIn } from './link/redirect.js';
import type { Failure, Timer } from './runtime.js';

export interface SubscriberLinkListener {
  /**
   * Returns the commands that subscribe a new link to everything that clients want. In a cluster,
   * each SSUBSCRIBE names only one channel.
   */
  subscriptions(from: ShardContext): Iterable<readonly Word[]>;
  /** Receives a message as a push frame, which the listener may keep. */
  onMessage(frame: Buffer, from: ShardContext): void;
  /** Called when a cluster node has ended or declined the subscription to a shard channel. */
  onDropped(channel: Buffer): void;
}

/** The link uses RESP3, in which messages cannot be mistaken for replies. */
const SUBSCRIBER_PROFILE: LinkProfile = { id: -1, protocol: 3, db: 0 };
const RETRY_MS = { first: 10, inFailover: 20, longest: 1000 };
/** How long a subscription waits for a silent master, unless it was sent with `waitsIfBusy`. */
const MAX_WAIT_MS = 1000;
const REVIEW_MS = 100;

/**
 * Recognises a message by the length of its type: `message`, `pmessage` and `smessage` are all
 * shorter than the name of any confirmation.
 */
function isMessage(bytes: Buffer, start: number): boolean {
  const at = firstElement(bytes, start);
  return /^\$[78]\r/.test(bytes.toString('latin1', at, at + 3));
}

/** Returns the error for a subscription if waiting would not bring a link, or else null. */
function refusalFor({ kind, detail }: Failure): Buffer | null {
  if (kind === 'unsupported')
    return noLink(`subscriptions need HELLO 3, and the node said: ${detail}`);
  return kind === 'full' || kind === 'wrong-credentials' ? noLink(detail) : null;
}

export class SubscriberLink {
  private current: {
    readonly link: Link;
    readonly address: Address;
    readonly runId: string | null;
  } | null = null;
  /** The link that will replace the current one once its node proves to be the master. */
  private candidate: Link | null = null;
  private retry: Timer | null = null;
  private target: Address | null = null;
  private isFailingOver = false;
  private isMasterUp = false;
  private failures = 0;
  private lastFailure: Failure['kind'] | null = null;
  /**
   * Since when the master has owed a handshake or a reply without sending one; null if it owes
   * none.
   */
  private silentSince: number | null = null;
  /** The error for subscriptions while the master is up but does not accept the link. */
  private refusal: Buffer | null = null;
  /** The calls of `send` that are waiting for a reply or a link, each with its `waitsIfBusy`. */
  private readonly waiters = new Map<(refusal: Buffer | null) => void, boolean>();

  constructor(
    private readonly context: ShardContext,
    private readonly listener: SubscriberLinkListener,
  ) {}

  /**
   * Follows the master. In a failover, the link moves to the successor as soon as that is promoted,
   * which is about a second before Sentinel announces it.
   */
  setTopology(topology: ShardTopology): void {
    this.isFailingOver = topology.kind === 'failing-over';
    this.isMasterUp = topology.kind === 'up';
    const target = topology.kind === 'unknown' ? null : (topology.successor ?? topology.master);
    if (isSameAddress(target, this.target)) return;
    this.target = target;
    this.failures = 0;
    this.silentSince = this.lastFailure = null;
    this.connect();
  }

  /**
   * Called when the process `runId` has been confirmed as master. The link reconnects if the same
   * address led it to a different process.
   */
  onMasterConfirmed(runId: string | null): void {
    const { current } = this;
    if (
      current !== null &&
      isSameAddress(current.address, this.target) &&
      current.runId !== runId
    ) {
      current.link.close();
      this.current = null;
      this.connect();
    }
    if (this.retry !== null) this.connect();
  }

  /**
   * Sends PING, or a command that gets one confirmation for each argument. Resolves with the node's
   * error, if any.
   *
   * It does not wait for a master that is down, which gets all the subscriptions when it returns.
   * With `waitsIfBusy`, it waits up to `failover.holdMs` for a master that is only silent, since
   * that master may run a PUBLISH next.
   */
  send(words: readonly Word[], waitsIfBusy = false): Promise<Buffer | null> {
    return this.sendFrame(command(words), Math.max(words.length - 2, 0), waitsIfBusy);
  }

  /**
   * Unsubscribes from a shard channel in a cluster. The confirmation is turned off, because it
   * looks the same as the message that a node sends when a slot leaves.
   */
  async leaveShardChannel(channel: Buffer): Promise<void> {
    const commands = [['CLIENT', 'REPLY', 'SKIP'], ['SUNSUBSCRIBE', channel], ['PING']];
    await this.sendFrame(Buffer.concat(commands.map(command)));
  }

  /**
   * True if the master has not been declared down, and has been silent for less than
   * `failover.holdMs`.
   */
  private get mayBeBusy(): boolean {
    const { runtime, options } = this.context;
    const isSilent = [null, 'connect-timeout', 'silent'].includes(this.lastFailure);
    const silentMs = runtime.now() - (this.silentSince ?? runtime.now());
    return this.isMasterUp && isSilent && silentMs < options.failover.holdMs;
  }

  private sendFrame(
    frame: Buffer,
    skippedReplies = 0,
    waitsIfBusy = false,
  ): Promise<Buffer | null> {
    const { runtime } = this.context;
    const isAway = this.current === null && (this.candidate === null || this.failures > 0);
    if (isAway && !(waitsIfBusy && this.mayBeBusy)) return Promise.resolve(this.refusal);
    this.silentSince ??= runtime.now();
    return new Promise((resolve) => {
      const finish = (refusal: Buffer | null): void => {
        timer.cancel();
        this.waiters.delete(finish);
        resolve(refusal);
      };
      const review = (): void => {
        if (waitsIfBusy && this.mayBeBusy) timer = runtime.after(REVIEW_MS, review);
        else finish(null);
      };
      let timer = runtime.after(MAX_WAIT_MS, review);
      this.waiters.set(finish, waitsIfBusy);
      const request = rawControlRequest(frame, (_, bytes, start, end) => {
        finish(bytes[start] === ERROR ? Buffer.from(bytes.subarray(start, end)) : null);
        this.silentSince = this.waiters.size > 0 ? runtime.now() : null;
      });
      this.current?.link.send(Object.assign(request, { skippedReplies }));
    });
  }

  rename(): void {
    this.current?.link.rename();
  }

  close(): void {
    this.target = null;
    this.connect();
    this.current?.link.close();
    this.current = null;
    for (const finish of [...this.waiters.keys()]) finish(null);
  }

  private connect(): void {
    this.retry?.cancel();
    this.candidate?.close();
    this.retry = this.candidate = null;
    const address = this.target;
    if (address === null || isSameAddress(address, this.current?.address ?? null)) return;
    const link: Link = new Link(this.context, address, SUBSCRIBER_PROFILE, {
      use: 'feed',
      onReady: ({ role, runId }) =>
        role === 'master' ? this.adopt(link, address, runId) : this.drop(link, 'wrong-role'),
      onFailure: (failure) => {
        this.refusal = refusalFor(failure);
        this.drop(link, failure.kind);
      },
      onPush: (bytes, start, end) => this.onPush(bytes.subarray(start, end)),
    });
    this.candidate = link;
  }

  private onPush(frame: Buffer): boolean {
    const { context, listener } = this;
    if (isMessage(frame, 0)) {
      listener.onMessage(Buffer.from(frame), context);
      return true;
    }
    const [type, channel] = context.isCluster ? elementsOf(frame).map(payloadOf) : [];
    if (type?.toString() !== 'sunsubscribe') return false;
    listener.onDropped(channel!);
    return true;
  }

  private adopt(link: Link, address: Address, runId: string | null): void {
    // The old link is closed, because its master will become a replica and repeat the new master's
    // messages.
    this.current?.link.close();
    this.current = { link, address, runId };
    this.candidate = this.refusal = this.lastFailure = null;
    this.silentSince = this.context.runtime.now();
    this.failures = 0;
    for (const words of this.listener.subscriptions(this.context)) {
      const check = (_: unknown, bytes: Buffer, start: number, end: number): void => {
        if (redirectIn(bytes.subarray(start, end))) this.listener.onDropped(words[1] as Buffer);
      };
      link.send(Object.assign(controlRequest(words, check), { skippedReplies: words.length - 2 }));
    }
    const waiters = [...this.waiters.keys()];
    link.ask({ ping: ['PING'] }, () => {
      for (const finish of waiters) finish(null);
      this.silentSince = this.waiters.size > 0 ? this.context.runtime.now() : null;
    });
  }

  private drop(link: Link, failure: Failure['kind']): void {
    link.close();
    this.lastFailure = failure;
    if (link === this.current?.link) this.current = null;
    if (link === this.candidate) this.candidate = null;
    for (const [finish, waitsIfBusy] of this.current === null ? [...this.waiters] : []) {
      if (!(waitsIfBusy && this.mayBeBusy)) finish(this.refusal);
    }
    if (this.candidate !== null || this.retry !== null) return;
    const longestMs = this.isFailingOver ? RETRY_MS.inFailover : RETRY_MS.longest;
    const pause = backoffMs({ firstMs: RETRY_MS.first, longestMs }, this.failures++);
    this.retry = this.context.runtime.after(pause, () => this.connect());
  }
}
