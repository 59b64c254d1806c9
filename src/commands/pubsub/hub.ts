// All of the proxy's subscriptions. It subscribes once per name on every master, since a script, a
// transaction or a keyspace event may publish on any, and hands each message to its own clients.

import { ARRAY } from '../../resp/bytes.js';
import type { Word } from '../../resp/encode.js';
import { elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { ShardContext } from '../../shard/context.js';
import type { FeedListener } from '../../shard/feed.js';
import { BACKLOG_CHANNELS, RECORD_KEY, WAIT_CHANNEL } from '../../shard/pass.js';
import type { Shard } from '../../shard/shard.js';
import type { Client } from '../client.js';
import type { Surroundings } from '../cluster/detour.js';
import { ChannelHomes } from './channel-homes.js';
import { Echoes } from './echoes.js';
import { HeadStart } from './head-start.js';
import { PatternIndex } from './pattern-index.js';
import { slicesOf } from './slices.js';

export type Kind = 'channel' | 'pattern' | 'shard';

/** What each kind's commands and messages start with. */
export const PREFIXES = { channel: '', pattern: 'p', shard: 's' } as const;
export const KINDS = Object.keys(PREFIXES) as Kind[];

/** The traffic of Sentinel and of the proxy is none of the clients' business. */
export function isHidden(channel: string): boolean {
  return (
    channel === WAIT_CHANNEL ||
    channel.startsWith(BACKLOG_CHANNELS) ||
    channel === '__sentinel__:hello'
  );
}

const KEYSPACE_EVENT = /^__key(space|event)@\d+__:/;

interface Topic {
  readonly clients: Set<Client>;
  /** Resolves with a master's refusal, if there was one. */
  readonly subscribed: Promise<Buffer | null>;
}

/** Names are text of one character per byte. */
export class Hub implements FeedListener {
  private readonly topics: Record<Kind, Map<string, Topic>> = {
    channel: new Map(),
    pattern: new Map(),
    shard: new Map(),
  };

  /** By kind and name: clients that have left, and still get what is on its way. */
  private readonly lingering = new Map<string, Set<Client>>();

  /** The patterns that more than one client has. */
  private readonly sharedPatterns = new PatternIndex();

  private readonly echoes = new Echoes();
  private readonly headStart = new HeadStart();
  private readonly homes: ChannelHomes;

  /** The roster has the shards that are leaving too, on which a slower proxy may still publish. */
  constructor(
    private readonly fleet: Surroundings & {
      readonly roster: { readonly heard: readonly Shard[] };
    },
  ) {
    this.homes = new ChannelHomes(fleet, (shard) => shard.feedFor(this));
  }

  onLayout(): void {
    this.homes.review();
  }

  /** For a shard that has just joined. */
  listenTo(shard: Shard): void {
    if (this.hasTopics) shard.feedFor(this);
  }

  get hasTopics(): boolean {
    return KINDS.some((kind) => this.topics[kind].size > 0);
  }

  /** In a cluster each shard channel is subscribed by itself, so only so many should be under way. */
  isCostly(kind: Kind): boolean {
    return kind === 'shard' && this.fleet.layout.isCluster;
  }

  /** Resolves once the masters are subscribed, with the error of one that refused. */
  async join(kind: Kind, names: readonly string[], client: Client): Promise<Buffer | null> {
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

  /** From this call on, the client is neither counted nor sent their messages. */
  async leave(kind: Kind, names: readonly string[], client: Client): Promise<void> {
    const topics = this.topics[kind];
    const unwanted = names.filter((name) => {
      const clients = topics.get(name)?.clients;
      if (!clients?.delete(client)) return false;
      if (kind === 'pattern' && clients.size === 1) this.sharedPatterns.delete(name);
      return clients.size === 0 && topics.delete(name);
    });
    await this.tellMasters(kind, 'unsubscribe', unwanted);
  }

  /** Resolves once every message that was published before this call has been handed on. */
  async catchUp(): Promise<void> {
    const serving = this.fleet.roster.heard.filter(({ isServing }) => isServing);
    await Promise.all(serving.map((shard) => shard.feedFor(this).send(['PING'])));
  }

  /** Hands on what was published before this call to a client that is leaving these names. */
  async linger(kind: Kind, names: readonly string[], client: Client): Promise<void> {
    const { lingering } = this;
    const keys = names.map((name) => `${kind} ${name}`);
    for (const key of keys)
      lingering.set(key, (lingering.get(key) ?? new Set<Client>()).add(client));
    if (keys.length > 0) await this.catchUp();
    for (const key of keys) {
      if (lingering.get(key)?.delete(client) && lingering.get(key)!.size === 0)
        lingering.delete(key);
    }
  }

  /** How many clients here have this name beyond the one subscriber that a master counts. */
  uncounted(kind: Kind, name: string): number {
    return (this.topics[kind].get(name)?.clients.size ?? 1) - 1;
  }

  /** The same for all that a message on this channel reaches. */
  uncountedReceivers(kind: Kind, channel: string): number {
    let count = this.uncounted(kind, channel);
    if (kind === 'shard') return count;
    for (const pattern of this.sharedPatterns.matching(channel))
      count += this.uncounted('pattern', pattern);
    return count;
  }

  *subscriptions(from: ShardContext): Iterable<readonly Word[]> {
    if (from.isCluster) this.headStart.onLink(from);
    this.echoes.rejoin(from, performance.now());
    for (const kind of KINDS) {
      const names = [...this.topics[kind].keys()];
      const groups =
        kind === 'shard' && from.isCluster
          ? names.filter((name) => this.homes.isAt(name, from)).map((name) => [name])
          : slicesOf(names);
      for (const group of groups) yield wordsFor(kind, 'subscribe', group);
    }
  }

  onDropped(channel: Buffer): void {
    this.homes.restore(channel.toString('latin1'));
  }

  onMessage(frame: Buffer, from: ShardContext): void {
    const elements = elementsOf(frame);
    const [type, name, channel = name] = elements
      .slice(0, -1)
      .map((element) => payloadOf(element).toString('latin1'));
    const kind = type === 'message' ? 'channel' : type === 'pmessage' ? 'pattern' : 'shard';
    if (kind === 'pattern' && isHidden(channel!)) return;
    if (channel!.startsWith('__key') && frame.includes(RECORD_KEY)) return;
    // A node keeps its keyspace events to itself.
    const isBroadcast = from.isCluster && kind !== 'shard' && !KEYSPACE_EVENT.test(channel!);
    if (!isBroadcast) return this.handOn(frame, kind, name!);
    this.headStart.admit(from, () => {
      const { length: feeds } = this.fleet.layout.shards;
      if (this.echoes.isFirst(frame, from, feeds, performance.now()))
        this.handOn(frame, kind, name!);
    });
  }

  private handOn(frame: Buffer, kind: Kind, name: string): void {
    let asArray: Buffer | undefined;
    const send = (client: Client): void =>
      client.push(
        client.protocol === 3 ? frame : (asArray ??= Buffer.from(frame).fill(ARRAY, 0, 1)),
      );
    this.topics[kind].get(name)?.clients.forEach(send);
    if (this.lingering.size > 0) this.lingering.get(`${kind} ${name}`)?.forEach(send);
  }

  private async tellMasters(
    kind: Kind,
    verb: string,
    names: readonly string[],
  ): Promise<Buffer | null> {
    if (names.length === 0) return null;
    const { homes, fleet } = this;
    const words = wordsFor(kind, verb, names);
    const shards = fleet.roster.heard.filter(({ isCluster }) => kind !== 'shard' || !isCluster);
    const refusals = await Promise.all([
      ...shards.map((it) => it.feedFor(this).send(words)),
      ...(kind === 'shard' ? names : []).map((it) =>
        verb === 'subscribe' ? homes.add(it) : homes.remove(it),
      ),
    ]);
    return refusals.find((refusal) => refusal !== null) ?? null;
  }
}

function wordsFor(kind: Kind, verb: string, names: readonly string[]): Word[] {
  return [PREFIXES[kind] + verb, ...names.map((name) => Buffer.from(name, 'latin1'))];
}
