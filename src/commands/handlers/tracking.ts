// The state of a client that has CLIENT TRACKING on. It has its own link to each master, so the masters
// do the tracking. The proxy forwards their invalidations to the client, or to the one that REDIRECT names.

import { isNil, type Protocol } from '../../resp/bytes.js';
import { array, bulk, integer, nil, push, type Word } from '../../resp/encode.js';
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

export class Tracking implements TrackingState, PushListener {
  readonly profile: TrackingProfile;
  readonly redirectId: number;
  caching: LeadingCommand | null = null;
  isRedirectBroken = false;
  /** The number of links that this client counts against the limit on dedicated links. */
  private links = 0;
  private readonly reopening = new Set<Shard>();
  private readonly afterReplies: AfterReplies;

  constructor(
    private readonly client: Client,
    private readonly proxy: ProxyContext,
    readonly setup: readonly (readonly Word[])[],
    protocol: Protocol,
    db: number,
  ) {
    this.redirectId = Number(redirectsIn(setup.at(-1)!).at(-1) ?? 0);
    this.afterReplies = new AfterReplies(client, () => this.deliver(null));
    const needsInvalidationLink = protocol === 2 && this.redirectId !== 0;
    this.profile = new TrackingProfile(
      protocol,
      db,
      setup.map(withoutRedirect),
      this,
      needsInvalidationLink,
    );
    this.countLinks(proxy.router.shards.length);
    if (this.receiver !== undefined) (this.receiver.invalidationSources ??= new Set()).add(this);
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

  async extendToNewShards(): Promise<void> {
    const { shards } = this.proxy.router;
    if (this.profile.isEnded) return;
    this.countLinks(shards.length);
    if (this.has('bcast')) await Promise.all(shards.map((shard) => this.reopen(shard, true)));
  }

  end(): void {
    if (this.profile.isEnded) return;
    this.profile.isEnded = true;
    this.countLinks(0);
    this.receiver?.invalidationSources?.delete(this);
    for (const shard of this.proxy.router.shards) shard.closeUnusedLinksSoon();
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

  onPush(frame: Buffer): void {
    if (this.profile.isEnded) return;
    const [kind, keys] = elementsOf(frame) as [Buffer, Buffer];
    // A node also pushes `tracking-redir-broken` about the proxy's own links.
    if (payloadOf(kind).toString() !== 'invalidate') return;
    if (!keys.includes(RECORD_ELEMENT)) return this.send(isNil(keys, 0) ? null : keys);
    const others = elementsOf(keys).filter((key) => !key.equals(RECORD_ELEMENT));
    if (others.length > 0) this.send(array(others));
  }

  onLoss(name: string): void {
    if (this.profile.isEnded) return;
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
    const waiting = new Set(this.profile.openLinks);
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

  private countLinks(shards: number): void {
    const links = this.profile.needsInvalidationLink ? 2 * shards : shards;
    this.proxy.dedicatedLinkLimit.count += links - this.links;
    this.links = links;
  }

  private async reopen(shard: Shard, hasMissed = false): Promise<void> {
    if (this.reopening.has(shard)) return;
    this.reopening.add(shard);
    const caller = new Caller(this.client.caller.id, this.profile);
    const isWanted = (): boolean =>
      !this.profile.isEnded && this.proxy.router.shards.includes(shard);
    while (isWanted() && isError(await askMasterRaw(shard, caller, ['PING']))) {
      await new Promise<void>((resolve) => shard.context.runtime.after(REOPEN_MS, resolve));
    }
    this.reopening.delete(shard);
    if (hasMissed && !this.profile.isEnded) this.invalidateAll();
  }
}
