// The state of a client that has CLIENT TRACKING on. It has its own link to each master, so the masters
// do the tracking. The proxy forwards their invalidations to the client, or to the one that REDIRECT names.

import { isNil, type Protocol } from '../../resp/bytes.js';
import { array, bulk, integer, nil, push } from '../../resp/encode.js';
import { elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import { TrackingProfile, type PushListener } from '../../shard/link/link-profile.js';
import { Caller, type LeadingCommand } from '../../shard/request.js';
import { askMasterRaw } from '../../shard/send-and-await.js';
import type { Shard } from '../../shard/shard.js';
import type { TrackingState } from '../routing/client-modes.js';
import type { Client, ProxyContext } from '../routing/context.js';
import { RECORD_ELEMENT } from '../routing/hidden-record.js';
import { isError } from '../routing/plan.js';
import { AfterReplies } from './after-replies.js';
import { hasOption, redirectsIn, withoutRedirect } from './tracking-options.js';

const REOPEN_MS = 100;
/** How long a PING waits for a master's invalidations, before the client is told to drop all it has cached. */
const CATCH_UP_MS = 1000;

/** The most link profiles that a client keeps only for the keys that it has read through them. */
const MAX_EARLIER = 3;

type Setup = TrackingState['setup'];

export class Tracking implements TrackingState {
  profile: TrackingProfile;
  redirectId = 0;
  caching: LeadingCommand | null = null;
  isRedirectBroken = false;
  /**
   * The profiles that the client had before it changed its options, protocol or database. A master
   * forgets a link's tracked keys when the link closes, so these stay open.
   */
  private earlier: TrackingProfile[] = [];
  /** The number of links that this client counts against the limit on dedicated links. */
  private links = 0;
  private readonly reopening = new Map<Shard, TrackingProfile>();
  private readonly afterReplies: AfterReplies;

  constructor(
    private readonly client: Client,
    private readonly proxy: ProxyContext,
    public setup: Setup,
    protocol: Protocol,
    db: number,
  ) {
    this.afterReplies = new AfterReplies(client, () => this.deliver(null));
    this.redirect();
    this.profile = this.newProfile(protocol, db);
    this.countLinks();
  }

  has(option: string): boolean {
    return hasOption(this.setup.at(-1)!, option);
  }

  /**
   * In BCAST mode, opens the link to every master at once. A master must send invalidations even if
   * the client has read nothing from it yet.
   */
  async open(): Promise<void> {
    if (!this.has('bcast')) return;
    const { shards } = this.proxy.router;
    const opened = shards.map((shard) => this.reopen(shard));
    await Promise.all(opened.filter((_, n) => shards[n]!.isServing));
  }

  /** Moves an idle client to links with these settings, without missing an invalidation. */
  async change(setup: Setup, protocol: Protocol, db: number): Promise<void> {
    if (setup !== this.setup) {
      this.setup = setup;
      this.redirect();
    }
    this.caching = null;
    const wanted = this.newProfile(protocol, db);
    const known = [this.profile, ...this.earlier];
    const isBroadcast = this.has('bcast');
    // In BCAST mode the prefixes of all the commands add up, so only new links will do.
    this.profile = (isBroadcast ? undefined : known.find((it) => isAlike(it, wanted))) ?? wanted;
    this.client.caller.profile = this.profile;
    this.earlier = known.filter((it) => it !== this.profile);
    if (isBroadcast) return this.replaceBroadcast();

    this.dropEarlier((it) => it.openLinks.size === 0);
    const isTooMany =
      this.earlier.length > MAX_EARLIER || this.proxy.dedicatedLinkLimit.refusalOf(0) !== null;
    if (!isTooMany || this.earlier.length === 0) return;
    this.dropEarlier();
    this.invalidateAll();
  }

  async extendToNewShards(): Promise<void> {
    const { shards } = this.proxy.router;
    if (this.profile.isEnded) return;
    this.countLinks();
    if (this.has('bcast')) await Promise.all(shards.map((shard) => this.reopen(shard, true)));
  }

  end(): void {
    if (this.profile.isEnded) return;
    this.profile.isEnded = true;
    this.receiver?.invalidationSources?.delete(this);
    this.dropEarlier();
  }

  async catchUp(): Promise<void> {
    await this.awaitPushes();
    if (this.redirectId !== 0) await new Promise<void>((resolve) => this.afterReplies.run(resolve));
  }

  invalidateAll(): void {
    this.send(null);
  }

  invalidate(keys: readonly Buffer[]): void {
    this.send(array(keys.map(bulk)));
  }

  /** Follows the REDIRECT of the client's last CLIENT TRACKING ON. */
  private redirect(): void {
    this.receiver?.invalidationSources?.delete(this);
    this.redirectId = Number(redirectsIn(this.setup.at(-1)!).at(-1) ?? 0);
    this.isRedirectBroken = false;
    if (this.receiver !== undefined) (this.receiver.invalidationSources ??= new Set()).add(this);
  }

  private newProfile(protocol: Protocol, db: number): TrackingProfile {
    const listener: PushListener = {
      onPush: (frame) => (profile.isEnded ? undefined : this.onPush(frame)),
      onLoss: (shard) => (profile.isEnded ? undefined : this.onLoss(shard)),
    };
    const needsInvalidationLink = protocol === 2 && this.redirectId !== 0;
    const setup = this.setup.map(withoutRedirect);
    const profile = new TrackingProfile(protocol, db, setup, listener, needsInvalidationLink);
    return profile;
  }

  /** A BCAST link reports keys whether or not they were read, so the new links take over entirely. */
  private async replaceBroadcast(): Promise<void> {
    this.countLinks();
    for (const shard of this.proxy.router.shards)
      if (!shard.isServing) void this.reopen(shard, true);
    await this.open();
    await this.awaitPushes();
    this.dropEarlier();
  }

  private dropEarlier(isUnwanted: (profile: TrackingProfile) => boolean = () => true): void {
    for (const profile of this.earlier) profile.isEnded = isUnwanted(profile);
    this.earlier = this.earlier.filter(({ isEnded }) => !isEnded);
    this.countLinks();
    for (const shard of this.proxy.router.shards) shard.closeUnusedLinksSoon();
  }

  private onPush(frame: Buffer): void {
    const [kind, keys] = elementsOf(frame) as [Buffer, Buffer];
    // A node also pushes `tracking-redir-broken` about the proxy's own links.
    if (payloadOf(kind).toString() !== 'invalidate') return;
    if (!keys.includes(RECORD_ELEMENT)) return this.send(isNil(keys, 0) ? null : keys);
    const others = elementsOf(keys).filter((key) => !key.equals(RECORD_ELEMENT));
    if (others.length > 0) this.send(array(others));
  }

  private onLoss(name: string): void {
    this.invalidateAll();
    const shard = this.proxy.router.shards.find(({ context }) => context.name === name);
    // The shard is still in the call that reports the lost link, and must not be re-entered.
    if (shard && this.has('bcast')) queueMicrotask(() => void this.reopen(shard, true));
  }

  /** The client that gets the invalidations. It is undefined if the one that REDIRECT named has left. */
  private get receiver(): Client | undefined {
    return this.redirectId === 0 ? this.client : this.proxy.clients.get(this.redirectId);
  }

  private awaitPushes(): Promise<void> {
    const waiting = new Set([this.profile, ...this.earlier].flatMap((it) => [...it.openLinks]));
    if (waiting.size === 0) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        if (!this.profile.isEnded) this.invalidateAll();
        resolve();
      }, CATCH_UP_MS);
      for (const link of waiting) {
        link.afterPushes(() => {
          if (!waiting.delete(link) || waiting.size > 0) return;
          clearTimeout(timer);
          resolve();
        });
      }
    });
  }

  private send(keys: Buffer | null): void {
    if (this.redirectId === 0) this.deliver(keys);
    else this.afterReplies.run(() => this.deliver(keys));
  }

  /** Sends an array of keys, or null for all keys, in the form that the receiver's protocol has for it. */
  private deliver(keys: Buffer | null): void {
    const { client, receiver, redirectId } = this;
    if (receiver === undefined) {
      this.isRedirectBroken = true;
      if (client.protocol === 3)
        client.push(push([bulk('tracking-redir-broken'), integer(redirectId)], 3));
    } else if (receiver.protocol === 3) {
      receiver.push(push([bulk('invalidate'), keys ?? nil(3)], 3));
    } else if (redirectId !== 0 && receiver.subscriptions !== null) {
      receiver.push(array([bulk('message'), bulk('__redis__:invalidate'), keys ?? nil(2)]));
    }
  }

  private countLinks(): void {
    const { profile, earlier, proxy } = this;
    const linksOf = (it: TrackingProfile, shards: number): number =>
      it.needsInvalidationLink ? 2 * shards : shards;
    const links = earlier.reduce(
      (total, it) => total + linksOf(it, it.openLinks.size),
      profile.isEnded ? 0 : linksOf(profile, proxy.router.shards.length),
    );
    proxy.dedicatedLinkLimit.count += links - this.links;
    this.links = links;
  }

  private async reopen(shard: Shard, hasMissed = false): Promise<void> {
    const { profile } = this;
    if (this.reopening.get(shard) === profile) return;
    this.reopening.set(shard, profile);
    const caller = new Caller(this.client.caller.id, profile);
    const isWanted = (): boolean => !profile.isEnded && this.proxy.router.shards.includes(shard);
    while (isWanted() && isError(await askMasterRaw(shard, caller, ['PING']))) {
      await new Promise<void>((resolve) => shard.context.runtime.after(REOPEN_MS, resolve));
    }
    if (this.reopening.get(shard) === profile) this.reopening.delete(shard);
    if (hasMissed && !this.profile.isEnded) this.invalidateAll();
  }
}

/** Outside BCAST mode, each CLIENT TRACKING ON replaces the options of those before it. */
function isAlike(a: TrackingProfile, b: TrackingProfile): boolean {
  const describe = ({ protocol, db, needsInvalidationLink, setup }: TrackingProfile): string =>
    [protocol, db, needsInvalidationLink, ...setup.at(-1)!].join(' ').toLowerCase();
  return describe(a) === describe(b);
}
