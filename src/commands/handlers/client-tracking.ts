// CLIENT TRACKING and CLIENT CACHING. A client that turns tracking on gets its own link to each
// master. So the masters do the tracking, and the proxy only forwards their invalidations.

import type { Args } from '../../resp/args.js';
import type { Protocol } from '../../resp/bytes.js';
import { array, bulk, error, OK, push, type Word } from '../../resp/encode.js';
import { elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import { TrackingProfile, type PushListener } from '../../shard/link/link-profile.js';
import { Caller, type LeadingCommand } from '../../shard/request.js';
import { askMasterRaw } from '../../shard/send-and-await.js';
import type { Shard } from '../../shard/shard.js';
import type { TrackingState } from '../routing/client-modes.js';
import type { Client, Handler, ProxyContext } from '../routing/context.js';
import { RECORD_ELEMENT } from '../routing/hidden-record.js';
import { isError } from '../routing/plan.js';
import { SYNTAX, unsupported } from '../spec/errors.js';

const INVALIDATE_ALL = Buffer.from('>2\r\n$10\r\ninvalidate\r\n_\r\n');
const REOPEN_MS = 100;
/**
 * The most CLIENT TRACKING ON commands that a client may send without turning tracking off. Each is
 * kept, and is sent again on every new link.
 */
const MAX_SETUP = 1000;

function hasOption(words: readonly Word[], option: string): boolean {
  for (let at = 3; at < words.length; at++) {
    const word = String(words[at]).toLowerCase();
    if (word === option) return true;
    if (word === 'prefix') at++;
  }
  return false;
}

class Tracking implements TrackingState, PushListener {
  profile: TrackingProfile;
  caching: LeadingCommand | null = null;
  /** The number of links that this client counts against the limit on dedicated links. */
  private links = 0;
  private readonly reopening = new Set<Shard>();

  constructor(
    private readonly client: Client,
    private readonly proxy: ProxyContext,
    readonly setup: readonly (readonly Word[])[],
    protocol: Protocol,
    db: number,
  ) {
    this.profile = new TrackingProfile(protocol, db, setup, this);
    this.countLinks(proxy.router.shards.length);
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
    for (const shard of this.proxy.router.shards) shard.closeUnusedLinksSoon();
  }

  invalidateAll(): void {
    if (this.client.protocol === 3) this.client.push(INVALIDATE_ALL);
  }

  invalidate(keys: readonly Buffer[]): void {
    if (this.client.protocol === 3)
      this.client.push(push([bulk('invalidate'), array(keys.map(bulk))], 3));
  }

  onPush(frame: Buffer): void {
    if (this.profile.isEnded) return;
    if (!frame.includes(RECORD_ELEMENT)) return this.client.push(frame);
    const keys = elementsOf(elementsOf(frame)[1]!).filter((key) => !key.equals(RECORD_ELEMENT));
    if (keys.length > 0) this.invalidate(keys.map(payloadOf));
  }

  onLoss(name: string): void {
    if (this.profile.isEnded) return;
    this.invalidateAll();
    const shard = this.proxy.router.shards.find(({ context }) => context.name === name);
    // The shard is still in the call that reports the lost link, and must not be re-entered.
    if (shard && this.has('bcast')) queueMicrotask(() => void this.reopen(shard, true));
  }

  private countLinks(links: number): void {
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

/**
 * Switches an idle client to the link profile for this protocol and database. If `setup` is not
 * empty, the client gets new tracking links.
 */
export function changeLinkProfile(
  client: Client,
  proxy: ProxyContext,
  protocol: Protocol,
  db: number,
  setup = client.tracking?.setup ?? [],
): void | Promise<void> {
  const { caller, tracking: before } = client;
  const isThere = protocol === caller.profile.protocol && db === caller.profile.db;
  if (client.isClosed || (isThere && setup === before?.setup)) return;
  before?.end();
  const tracking = setup.length > 0 ? new Tracking(client, proxy, setup, protocol, db) : null;
  client.tracking = tracking;
  caller.profile = tracking?.profile ?? proxy.profiles.of(caller.id, protocol, db);
  caller.needsMaster = tracking !== null || client.watch !== null;
  if (tracking === null) return;
  // The masters forgot the client's tracked keys when its old links closed, so it must drop its
  // cache.
  return tracking.open().then(() => (before === null ? undefined : tracking.invalidateAll()));
}

/**
 * Has a master check a CLIENT TRACKING command, on a temporary link that has first been sent the
 * client's earlier ones.
 */
async function validateOnMaster(
  args: Args,
  client: Client,
  { router }: ProxyContext,
): Promise<Buffer> {
  const { protocol, db } = client.caller.profile;
  const noListener = { onPush(): void {}, onLoss(): void {} };
  const profile = new TrackingProfile(protocol, db, client.tracking?.setup ?? [], noListener);
  const shard = router.anyShard;
  const reply = await askMasterRaw(shard, new Caller(client.caller.id, profile), args.rest(0));
  profile.isEnded = true;
  shard.closeUnusedLinksSoon();
  return reply;
}

export const clientTracking: Handler = async (_command, args, client, proxy) => {
  const words = args.rest(0).map((word) => Buffer.from(word));
  if (hasOption(words, 'redirect')) {
    return client.reply(unsupported('client tracking redirect', 'use RESP3, without REDIRECT'));
  }
  const isOn = args.word(2) === 'on';
  const isNew = isOn && client.tracking === null;
  let refusal = isNew ? proxy.dedicatedLinkLimit.refusalOf(proxy.router.shards.length) : null;
  if (isOn && (client.tracking?.setup.length ?? 0) >= MAX_SETUP) {
    refusal = error(`ERR CLIENT TRACKING ON was sent ${MAX_SETUP} times; turn it off first`);
  }
  const reply = refusal ?? (await validateOnMaster(args, client, proxy));
  if (!isError(reply)) {
    const { protocol, db } = client.caller.profile;
    const setup = isOn ? [...(client.tracking?.setup ?? []), words] : [];
    await changeLinkProfile(client, proxy, protocol, db, setup);
    // The transaction's reads ran before this command took effect, so they may not be tracked.
    if (client.isExecuting) client.tracking?.invalidateAll();
  }
  client.reply(reply);
};

export const clientCaching: Handler = (_command, args, client) => {
  const { tracking } = client;
  if (tracking === null) {
    return client.reply(
      error(
        'ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled',
      ),
    );
  }
  const answer = args.word(2);
  if (answer !== 'yes' && answer !== 'no') return client.reply(SYNTAX);
  const mode = answer === 'yes' ? 'OPTIN' : 'OPTOUT';
  if (!tracking.has(mode.toLowerCase())) {
    const name = `CLIENT CACHING ${answer.toUpperCase()}`;
    return client.reply(
      error(`ERR ${name} is only valid when tracking is enabled in ${mode} mode.`),
    );
  }
  tracking.caching = { words: ['CLIENT', 'CACHING', answer], isOnce: false };
  client.reply(OK);
};
