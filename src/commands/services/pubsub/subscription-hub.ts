// SubscriptionHub, which holds all of the proxy's subscriptions and forwards each message to the
// clients that want it. It subscribes once to each name on every master, since a script, a
// transaction or a keyspace event may publish on any of them.

import type { FleetView } from '../../../fleet/redirect-follower.js';
import { ARRAY, type Protocol } from '../../../resp/bytes.js';
import type { Word } from '../../../resp/encode.js';
import { elementsOf, payloadOf } from '../../../resp/reply-scanner.js';
import type { ShardContext } from '../../../shard/context.js';
import { BACKLOG_CHANNELS, RECORD_KEY, WAIT_CHANNEL } from '../../../shard/link/epoch-guard.js';
import type { Shard } from '../../../shard/shard.js';
import type { SubscriberLinkListener } from '../../../shard/subscriber-link.js';
import { CHANNEL_KINDS, PREFIXES, type ChannelKind } from '../../spec/channel-kind.js';
import { MessageDeduplicator } from './message-deduplicator.js';
import { slicesOf } from './name-slices.js';
import { PatternIndex } from './pattern-index.js';
import { ReconnectDelay } from './reconnect-delay.js';
import { ShardChannels } from './shard-channels.js';

/**
 * True for the channels that Sentinel and the proxy use themselves. They are hidden from pattern
 * subscriptions and from PUBSUB CHANNELS.
 */
export function isHidden(channel: string): boolean {
  return (
    channel === WAIT_CHANNEL ||
    channel.startsWith(BACKLOG_CHANNELS) ||
    channel === '__sentinel__:hello'
  );
}

const KEYSPACE_EVENT = /^__key(space|event)@\d+__:/;

/** The part of a client that the hub needs in order to deliver messages. */
export interface Subscriber {
  readonly protocol: Protocol;
  push(frame: Buffer): void;
}

interface Topic {
  readonly clients: Set<Subscriber>;
  /** Resolves when the masters are subscribed, with a master's error if one refused. */
  readonly subscribed: Promise<Buffer | null>;
}

/** Channel names and patterns are strings with one character per byte. */
export class SubscriptionHub implements SubscriberLinkListener {
  private readonly topics: Record<ChannelKind, Map<string, Topic>> = {
    channel: new Map(),
    pattern: new Map(),
    shard: new Map(),
  };

  /**
   * The clients that have unsubscribed but must still get the messages that were published before
   * then. The key is the kind and the name.
   */
  private readonly leaving = new Map<string, Set<Subscriber>>();

  /** The patterns to which more than one client is subscribed. */
  private readonly sharedPatterns = new PatternIndex();

  private readonly deduplicator = new MessageDeduplicator();
  private readonly reconnectDelay = new ReconnectDelay();
  private readonly shardChannels: ShardChannels;

  /**
   * The hub needs the shard set as well as the router, because a slower proxy may still publish on
   * a shard that has left the layout.
   */
  constructor(
    private readonly fleet: FleetView & {
      readonly shardSet: { readonly subscribed: readonly Shard[] };
    },
  ) {
    this.shardChannels = new ShardChannels(fleet, (shard) => shard.subscriberLinkFor(this));
  }

  onLayout(): void {
    this.shardChannels.followLayout();
  }

  /** Opens the subscriber link to a shard that has just joined, if there are any subscriptions. */
  listenTo(shard: Shard): void {
    if (this.hasTopics) shard.subscriberLinkFor(this);
  }

  get hasTopics(): boolean {
    return CHANNEL_KINDS.some((kind) => this.topics[kind].size > 0);
  }

  /**
   * True for shard channels in a cluster. Each needs its own SSUBSCRIBE, so callers should limit
   * how many they start at once.
   */
  needsCommandPerName(kind: ChannelKind): boolean {
    return kind === 'shard' && this.fleet.router.isCluster;
  }

  /**
   * Subscribes a client. Resolves once the masters are subscribed, with a master's error if one
   * refused.
   */
  async join(
    kind: ChannelKind,
    names: readonly string[],
    client: Subscriber,
  ): Promise<Buffer | null> {
    const topics = this.topics[kind];
    const fresh = [...new Set(names)].filter((name) => !topics.has(name));
    const subscribed = this.tellMasters(kind, 'subscribe', fresh);
    for (const name of fresh) topics.set(name, { clients: new Set(), subscribed });
    const awaited = new Set<Topic['subscribed']>();
    for (const name of names) {
      const topic = topics.get(name)!;
      awaited.add(topic.subscribed);
      topic.clients.add(client);
      if (kind === 'pattern' && topic.clients.size > 1) this.sharedPatterns.add(name);
    }
    return (await Promise.all(awaited)).find((refusal) => refusal !== null) ?? null;
  }

  /**
   * Unsubscribes a client. From this call on, it is neither counted for these names nor sent their
   * messages, except through `deliverPending`.
   */
  async leave(kind: ChannelKind, names: readonly string[], client: Subscriber): Promise<void> {
    const topics = this.topics[kind];
    const unwanted = names.filter((name) => {
      const clients = topics.get(name)?.clients;
      if (!clients?.delete(client)) return false;
      if (kind === 'pattern' && clients.size === 1) this.sharedPatterns.delete(name);
      return clients.size === 0 && topics.delete(name);
    });
    await this.tellMasters(kind, 'unsubscribe', unwanted);
  }

  /** Resolves once every message that was published before this call has been forwarded. */
  async catchUp(): Promise<void> {
    const serving = this.fleet.shardSet.subscribed.filter(({ isServing }) => isServing);
    await Promise.all(serving.map((shard) => shard.subscriberLinkFor(this).send(['PING'])));
  }

  /**
   * Forwards the messages that were published before this call to a client that has just
   * unsubscribed from these names.
   */
  async deliverPending(
    kind: ChannelKind,
    names: readonly string[],
    client: Subscriber,
  ): Promise<void> {
    const { leaving } = this;
    const keys = names.map((name) => `${kind} ${name}`);
    for (const key of keys)
      leaving.set(key, (leaving.get(key) ?? new Set<Subscriber>()).add(client));
    if (keys.length > 0) await this.catchUp();
    for (const key of keys) {
      if (leaving.get(key)?.delete(client) && leaving.get(key)!.size === 0) leaving.delete(key);
    }
  }

  /**
   * A master counts the whole proxy as one subscriber. This returns how many more of the proxy's
   * clients are subscribed to the name.
   */
  extraSubscribers(kind: ChannelKind, name: string): number {
    return (this.topics[kind].get(name)?.clients.size ?? 1) - 1;
  }

  /**
   * Returns how many receivers of a message on this channel the master does not count, including
   * those with a matching pattern.
   */
  extraReceivers(kind: ChannelKind, channel: string): number {
    let count = this.extraSubscribers(kind, channel);
    if (kind === 'shard') return count;
    for (const pattern of this.sharedPatterns.matching(channel))
      count += this.extraSubscribers('pattern', pattern);
    return count;
  }

  *subscriptions(from: ShardContext): Iterable<readonly Word[]> {
    if (from.isCluster) this.reconnectDelay.onLink(from);
    this.deduplicator.onReconnect(from, performance.now());
    for (const kind of CHANNEL_KINDS) {
      const names = [...this.topics[kind].keys()];
      const groups =
        kind === 'shard' && from.isCluster
          ? names
              .filter((name) => this.shardChannels.isSubscribedOn(name, from))
              .map((name) => [name])
          : slicesOf(names);
      for (const group of groups) yield wordsFor(kind, 'subscribe', group);
    }
  }

  onDropped(channel: Buffer): void {
    this.shardChannels.resubscribe(channel.toString('latin1'));
  }

  onMessage(frame: Buffer, from: ShardContext): void {
    const elements = elementsOf(frame);
    const [type, name, channel = name] = elements
      .slice(0, -1)
      .map((element) => payloadOf(element).toString('latin1'));
    const kind = type === 'message' ? 'channel' : type === 'pmessage' ? 'pattern' : 'shard';
    if (kind === 'pattern' && isHidden(channel!)) return;
    if (channel!.startsWith('__key') && frame.includes(RECORD_KEY)) return;
    // A cluster does not broadcast keyspace events or shard messages, so those have no duplicates.
    const isBroadcast = from.isCluster && kind !== 'shard' && !KEYSPACE_EVENT.test(channel!);
    if (!isBroadcast) return this.forward(frame, kind, name!);
    this.reconnectDelay.admit(from, () => {
      const { length: linkCount } = this.fleet.router.shards;
      if (this.deduplicator.isFirst(frame, from, linkCount, performance.now()))
        this.forward(frame, kind, name!);
    });
  }

  private forward(frame: Buffer, kind: ChannelKind, name: string): void {
    let asArray: Buffer | undefined;
    const send = (client: Subscriber): void =>
      client.push(
        client.protocol === 3 ? frame : (asArray ??= Buffer.from(frame).fill(ARRAY, 0, 1)),
      );
    this.topics[kind].get(name)?.clients.forEach(send);
    if (this.leaving.size > 0) this.leaving.get(`${kind} ${name}`)?.forEach(send);
  }

  /** Gives the shards to which this proxy would now send a PUBLISH or SPUBLISH for these names. */
  private shardsPublishing(kind: ChannelKind, names: readonly string[]): readonly Shard[] {
    const { router } = this.fleet;
    if (kind !== 'shard') return [router.anyShard];
    return [...new Set(names.map((name) => router.shardOfChannel(Buffer.from(name, 'latin1'))))];
  }

  private async tellMasters(
    kind: ChannelKind,
    verb: string,
    names: readonly string[],
  ): Promise<Buffer | null> {
    if (names.length === 0) return null;
    const { shardChannels, fleet } = this;
    const words = wordsFor(kind, verb, names);
    const shards = fleet.shardSet.subscribed.filter(
      ({ isCluster }) => kind !== 'shard' || !isCluster,
    );
    const publishers = verb === 'subscribe' ? this.shardsPublishing(kind, names) : [];
    const refusals = await Promise.all([
      ...shards.map((it) => it.subscriberLinkFor(this).send(words, publishers.includes(it))),
      ...(kind === 'shard' ? names : []).map((it) =>
        verb === 'subscribe' ? shardChannels.add(it) : shardChannels.remove(it),
      ),
    ]);
    return refusals.find((refusal) => refusal !== null) ?? null;
  }
}

function wordsFor(kind: ChannelKind, verb: string, names: readonly string[]): Word[] {
  return [PREFIXES[kind] + verb, ...names.map((name) => Buffer.from(name, 'latin1'))];
}
