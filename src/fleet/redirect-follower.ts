// RedirectFollower, which remembers where a cluster's redirects send one command, and decides how
// long to keep trying.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../config/settings.js';
import { backoffMs, type Backoff } from '../io/backoff.js';
import { error } from '../resp/encode.js';
import { ROUTINE_WAIT_MS, type ConnectionState } from '../shard/connection-state.js';
import { ABANDONED } from '../shard/errors.js';
import { redirectIn } from '../shard/link/redirect.js';
import type { LeadingCommand, Request } from '../shard/request.js';
import type { Shard } from '../shard/shard.js';
import type { Router } from './router.js';

const ASKING: LeadingCommand = { words: ['ASKING'], isOnce: false };
/**
 * A slot migration redirects a command at most this many times, so these redirects are followed
 * even after the hold's time limit has passed.
 */
const FREE_REDIRECTS = 4;
const BACKOFF: Backoff = { firstMs: 1, longestMs: 100 };
/**
 * Redirects are followed for at least this long, even if the hold is shorter. Two nodes briefly
 * disagree while they hand over a slot, and that must not give a client an error.
 */
const MIN_WAIT_MS = 500;
/** After this many TRYAGAIN replies, a command that can be split is sent one key at a time. */
const TRYAGAINS_BEFORE_SPLIT = 2;

export interface FleetView {
  readonly router: Router;
  readonly settings: Settings;
}

/** Puts ASKING ahead of the request and of each leading command, since it lasts for one command only. */
export function withAsking(request: Request): Request {
  request.leadingCommands = [
    ...(request.leadingCommands ?? []).flatMap((it) => [ASKING, it]),
    ASKING,
  ];
  return request;
}

export class RedirectFollower {
  /** The shard that the last reply named with ASK. It applies to the next attempt only. */
  private askTarget: Shard | null = null;
  private redirectCount = 0;
  private tryAgainCount = 0;

  /** `since` is when the command was first redirected, if it has been. */
  constructor(
    private readonly fleet: FleetView,
    private readonly connection: ConnectionState,
    private since = Infinity,
  ) {}

  get isAsking(): boolean {
    return this.askTarget !== null && this.fleet.router.shards.includes(this.askTarget);
  }

  /** The router by which to plan the next attempt. */
  get router(): Router {
    const { router } = this.fleet;
    if (!this.isAsking) {
      return this.tryAgainCount < TRYAGAINS_BEFORE_SPLIT || !router.isCluster
        ? router
        : router.keyByKey();
    }
    return router.directedTo(this.askTarget!);
  }

  /** Forgets the redirects so far, so that the command gets the hold's full time limit again. */
  restart(): void {
    this.askTarget = null;
    this.redirectCount = this.tryAgainCount = 0;
    this.since = Infinity;
  }

  prepare(request: Request): Request {
    return this.isAsking ? withAsking(request) : request;
  }

  /**
   * Takes a redirect, and waits if that is needed. Resolves with null when it is time for another
   * attempt, or with the error to reply with.
   */
  async follow(reply: Buffer): Promise<Buffer | null> {
    const hasNewTarget = this.learn(reply);
    this.since = Math.min(this.since, performance.now());
    if (++this.redirectCount <= FREE_REDIRECTS && hasNewTarget) return null;
    const maxWaitMs = Math.max(this.fleet.settings.failover.holdMs, MIN_WAIT_MS);
    const isDownForGood =
      redirectIn(reply)?.kind === 'CLUSTERDOWN' &&
      this.fleet.router.shards.some((it) => it.isFailingFast);
    if (
      isDownForGood ||
      (this.redirectCount > FREE_REDIRECTS && performance.now() - this.since >= maxWaitMs)
    ) {
      const [code] = reply.toString('latin1', 1).split(' ', 1);
      const cause = CAUSES[code!] ?? 'its nodes disagree about the slot';
      return error(
        `MASTERDOWN the cluster did not take the command within ${maxWaitMs} ms: ${cause}; the command did not run`,
      );
    }
    await sleep(backoffMs(BACKOFF, this.redirectCount - 1), undefined, { ref: false });
    if (performance.now() - this.since < ROUTINE_WAIT_MS) return null;
    this.connection.owner?.watchForHangUp();
    return this.connection.abandonsWait() ? ABANDONED : null;
  }

  /** Notes what a redirect says. Returns true if the next attempt will be routed differently. */
  private learn(reply: Buffer): boolean {
    const { cluster, shards } = this.fleet.router;
    const redirect = redirectIn(reply)!;
    this.askTarget = null;
    if (redirect.kind === 'MOVED')
      return cluster?.noteMoved(redirect.slot, redirect.address) ?? true;
    if (redirect.kind === 'TRYAGAIN') return ++this.tryAgainCount === TRYAGAINS_BEFORE_SPLIT;
    const name = redirect.kind === 'ASK' ? cluster?.shardAt(redirect.address)?.name : undefined;
    this.askTarget = shards.find(({ context }) => context.name === name) ?? null;
    if (this.askTarget === null) cluster?.refresh();
    return this.askTarget !== null;
  }
}

const CAUSES: Readonly<Record<string, string>> = {
  CLUSTERDOWN: 'it is down, or no node serves the slot',
  TRYAGAIN: 'the slot is half moved, and an atomic command needs all of its keys on one node',
};
