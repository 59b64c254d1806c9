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
import { matchesGlob } from '../glob.js';
import { ChannelHomes } from './channel-homes.js';
import { Echoes } from './echoes.js';
import { HeadStart } from './head-start.js';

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

  /** Resolves once the masters are subscribed, with the error of one that refused. */
  join(kind: Kind, name: string, client: Client): Promise<Buffer | null> {
    let topic = this.topics[kind].get(name);
    if (topic === undefined) {
      topic = { clients: new Set(), subscribed: this.tellMasters(kind, 'subscribe', name) };
      this.topics[kind].set(name, topic);
    }
    topic.clients.add(client);
    return topic.subscribed;
  }

  /** From this call on, the client is neither counted nor sent its messages. */
  async leave(kind: Kind, name: string, client: Client): Promise<void> {
    const topic = this.topics[kind].get(name);
    if (!topic?.clients.delete(client) || topic.clients.size > 0) return;
    this.topics[kind].delete(name);
    await this.tellMasters(kind, 'unsubscribe', name);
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
    for (const [pattern, { clients }] of this.topics.pattern) {
      if (clients.size > 1 && matchesGlob(pattern, channel)) count += clients.size - 1;
    }
    return count;
  }

  *subscriptions(from: ShardContext): Iterable<readonly Word[]> {
    if (from.isCluster) this.headStart.onLink(from);
    this.echoes.rejoin(from, performance.now());
    for (const kind of KINDS) {
      for (const name of this.topics[kind].keys()) {
        const isElsewhere = kind === 'shard' && from.isCluster && !this.homes.isAt(name, from);
        if (!isElsewhere) yield wordsFor(kind, 'subscribe', name);
      }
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

  private async tellMasters(kind: Kind, verb: string, name: string): Promise<Buffer | null> {
    const words = wordsFor(kind, verb, name);
    const shards = this.fleet.roster.heard.filter(
      ({ isCluster }) => kind !== 'shard' || !isCluster,
    );
    const refusals = await Promise.all([
      ...shards.map((it) => it.feedFor(this).send(words)),
      kind !== 'shard'
        ? null
        : verb === 'subscribe'
          ? this.homes.add(name)
          : this.homes.remove(name),
    ]);
    return refusals.find((refusal) => refusal !== null) ?? null;
  }
}

function wordsFor(kind: Kind, verb: string, name: string): Word[] {
  return [PREFIXES[kind] + verb, Buffer.from(name, 'latin1')];
}
