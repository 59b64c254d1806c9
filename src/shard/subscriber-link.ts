// The one link on which a shard's master sends this proxy its pub/sub messages.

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
  /** The commands that subscribe a new link to everything wanted. In a cluster, SSUBSCRIBE names one channel. */
  subscriptions(from: ShardContext): Iterable<readonly Word[]>;
  /** A push frame, which is the listener's to keep. */
  onMessage(frame: Buffer, from: ShardContext): void;
  /** A cluster's node has ended or declined the subscription to a shard channel. */
  onDropped(channel: Buffer): void;
}

/** In RESP3, messages cannot be mistaken for replies. */
const SUBSCRIBER_PROFILE: LinkProfile = { id: -1, protocol: 3, db: 0 };
const RETRY_MS = { first: 10, inFailover: 20, longest: 1000 };
/** How long a subscription waits for a master that says nothing, unless messages are due from it. */
const MAX_WAIT_MS = 1000;
const REVIEW_MS = 100;

/** `message`, `pmessage` and `smessage` are shorter than any of the confirmations' names. */
function isMessage(bytes: Buffer, start: number): boolean {
  const at = firstElement(bytes, start);
  return /^\$[78]\r/.test(bytes.toString('latin1', at, at + 3));
}

/** The error for a subscription, when waiting would not bring a link. */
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
  /** The link that will replace the current one once its node proves to be master. */
  private candidate: Link | null = null;
  private retry: Timer | null = null;
  private target: Address | null = null;
  private isFailingOver = false;
  private isMasterUp = false;
  private failures = 0;
  private lastFailure: Failure['kind'] | null = null;
  /** Since when the master has owed a handshake or a reply, and has sent neither. */
  private silentSince: number | null = null;
  /** Why the master, though it is there, gives no link. */
  private refusal: Buffer | null = null;
  /** Callers of `send` that wait for their reply or for a link, and whether they wait for a busy master. */
  private readonly waiters = new Map<(refusal: Buffer | null) => void, boolean>();

  constructor(
    private readonly context: ShardContext,
    private readonly listener: SubscriberLinkListener,
  ) {}

  /** Moves to the successor as soon as it is promoted, a second before any proxy writes to it. */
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

  /** This process has just been confirmed as master. Its address may be one that led elsewhere before. */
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
   * Sends PING, or a command with one confirmation for each argument, and resolves with the node's error, if any.
   * A master that is away is not waited for: it gets all the subscriptions when it returns. With
   * `waitsIfBusy`, one that is only silent is waited for up to the hold, since it may run a PUBLISH next.
   */
  send(words: readonly Word[], waitsIfBusy = false): Promise<Buffer | null> {
    return this.sendFrame(command(words), Math.max(words.length - 2, 0), waitsIfBusy);
  }

  /** In a cluster, where the confirmation cannot be told from the one that comes when a slot leaves. */
  async leaveShardChannel(channel: Buffer): Promise<void> {
    const commands = [['CLIENT', 'REPLY', 'SKIP'], ['SUNSUBSCRIBE', channel], ['PING']];
    await this.sendFrame(Buffer.concat(commands.map(command)));
  }

  /** Nobody has called the master down, and it has not been silent for longer than the hold. */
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
    // The old master will become a replica, which repeats the new one's messages.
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
