// One client's subscriptions, and the commands that change them.

import type { Settings } from '../../config/settings.js';
import type { Args } from '../../resp/args.js';
import { bulk, error, integer, nil, push } from '../../resp/encode.js';
import type { SubscriptionState } from '../routing/client-modes.js';
import type { Client, Handler } from '../routing/context.js';
import { forEachSlice } from '../services/pubsub/name-slices.js';
import type { Subscriber, SubscriptionHub } from '../services/pubsub/subscription-hub.js';
import { CHANNEL_KINDS, PREFIXES, type ChannelKind } from '../spec/channel-kind.js';
import { KeyspaceSubscriber } from './keyspace-channels.js';

export type Hub = Pick<
  SubscriptionHub,
  'needsCommandPerName' | 'join' | 'leave' | 'deliverPending'
>;

/** The bytes of memory that a subscription takes beside its name. */
const OVERHEAD = 512;
const FRAMES_PER_BUFFER = 1000;

/** One client's subscriptions. `client.subscriptions` is set only while there is at least one. */
class Subscriptions implements SubscriptionState {
  bytes = 0;
  readonly names: Record<ChannelKind, Set<string>> = {
    channel: new Set(),
    pattern: new Set(),
    shard: new Set(),
  };

  private readonly keyspace: KeyspaceSubscriber | null;

  constructor(
    private readonly client: Client,
    private readonly hub: Hub,
    { backend }: Settings,
  ) {
    // Under `backend.db`, clients use the nodes' own number in these names.
    const isRenumbered = (client.onlyDb ?? 0) !== backend.db;
    this.keyspace = isRenumbered ? new KeyspaceSubscriber(client, client.onlyDb!) : null;
  }

  /** Gives the count for a confirmation. As in Redis, shard channels are counted separately. */
  countFor(kind: ChannelKind): number {
    const { channel, pattern, shard } = this.names;
    return kind === 'shard' ? shard.size : channel.size + pattern.size;
  }

  /**
   * Subscribes to these names, and calls `onEach` for each once the count includes it. Resolves
   * with a master's error if one refused, or with null.
   */
  async add(
    kind: ChannelKind,
    names: readonly string[],
    onEach: (name: string) => void,
  ): Promise<Buffer | null> {
    const { client, hub } = this;
    const own = this.names[kind];
    const refusals = await forEachSlice(names, hub.needsCommandPerName(kind), async (slice) => {
      if (client.isClosed) return null;
      client.subscriptions = this;
      for (const name of slice) {
        if (!own.has(name)) this.bytes += name.length + OVERHEAD;
        own.add(name);
        onEach(name);
      }
      const joins = this.bySubscriber(kind, slice).map(([it, names]) => hub.join(kind, names, it));
      return (await Promise.all(joins)).find((it) => it !== null) ?? null;
    });
    return refusals.find((it) => it !== null) ?? null;
  }

  /**
   * Unsubscribes from these names. If `onEach` is given, it is called for each name, and the client
   * still gets the messages that were published before this call.
   */
  async drop(
    kind: ChannelKind,
    names: readonly string[],
    onEach?: (name: string) => void,
  ): Promise<void> {
    const { client, hub } = this;
    await forEachSlice(names, hub.needsCommandPerName(kind), (slice) => {
      const left = slice.filter((name) => {
        const hadIt = this.names[kind].delete(name);
        if (hadIt) this.bytes -= name.length + OVERHEAD;
        onEach?.(name);
        return hadIt;
      });
      if (client.subscriptions === this && this.bytes === 0) client.subscriptions = null;
      // PUBLISH must stop counting this client now. Messages for which it has been counted must
      // reach it before the confirmation.
      return Promise.all(
        this.bySubscriber(kind, left).flatMap(([it, names]) => [
          hub.leave(kind, names, it),
          ...(onEach ? [hub.deliverPending(kind, names, it)] : []),
        ]),
      );
    });
  }

  async dropAll(): Promise<void> {
    this.client.subscriptions = null;
    await Promise.all(CHANNEL_KINDS.map((kind) => this.drop(kind, [...this.names[kind]])));
  }

  /** Says who subscribes at the hub for these names, and under which names. */
  private bySubscriber(
    kind: ChannelKind,
    names: readonly string[],
  ): [Subscriber, readonly string[]][] {
    const { client, keyspace } = this;
    if (keyspace === null || kind === 'shard') return [[client, names]];
    return [
      [client, names.filter((name) => keyspace.nodeNameOf(name) === null)],
      [keyspace, names.flatMap((name) => keyspace.nodeNameOf(name) ?? [])],
    ];
  }
}

/** Joins confirmations into a few large buffers, since one command may name 100,000 channels. */
class Confirmations {
  private readonly joined: Buffer[] = [];
  private readonly frames: Buffer[] = [];

  constructor(
    private readonly verb: string,
    private readonly client: Client,
  ) {}

  add(name: string | null, count: number): void {
    const { protocol } = this.client;
    const subject = name === null ? nil(protocol) : bulk(Buffer.from(name, 'latin1'));
    this.frames.push(push([bulk(this.verb), subject, integer(count)], protocol));
    if (this.frames.length === FRAMES_PER_BUFFER)
      this.joined.push(Buffer.concat(this.frames.splice(0)));
  }

  /** Redis sends confirmations even under CLIENT REPLY OFF. */
  send(): void {
    const { client } = this;
    const { replyMode } = client;
    client.replyMode = 'on';
    for (const frames of [...this.joined, ...this.frames]) client.reply(frames);
    client.replyMode = replyMode;
  }
}

function subscriptionsOf(client: Client, hub: Hub, settings: Settings): Subscriptions {
  const { subscriptions } = client;
  return subscriptions instanceof Subscriptions
    ? subscriptions
    : new Subscriptions(client, hub, settings);
}

function namesIn(args: Args): string[] {
  return Array.from({ length: args.count - 1 }, (_, n) =>
    args.bytes.toString('latin1', args.startOf(n + 1), args.endOf(n + 1)),
  );
}

/** `ownHub` takes the place of the proxy's hub. */
export function subscribe(kind: ChannelKind, ownHub?: Hub): Handler {
  const verb = `${PREFIXES[kind]}subscribe`;
  return async (_command, args, client, { hub, settings }) => {
    if (kind === 'shard' && client.isExecuting) {
      return client.reply(error("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    if (client.isClosed) return;
    const own = subscriptionsOf(client, ownHub ?? hub, settings);
    const { totalBufferBytes } = settings.limits;
    if (args.end - args.start + args.count * OVERHEAD > totalBufferBytes) {
      return client.reply(
        error(
          `ERR so many subscriptions would take more than limits.totalBufferBytes (${totalBufferBytes})`,
        ),
      );
    }
    const names = namesIn(args);
    const added = names.filter((name) => !own.names[kind].has(name));
    const confirmations = new Confirmations(verb, client);
    const refusal = await own.add(kind, names, (name) =>
      confirmations.add(name, own.countFor(kind)),
    );
    if (refusal === null) return confirmations.send();
    await own.drop(kind, added);
    client.reply(refusal);
  };
}

export function unsubscribe(kind: ChannelKind, ownHub?: Hub): Handler {
  const verb = `${PREFIXES[kind]}unsubscribe`;
  return async (_command, args, client, { hub, settings }) => {
    const own = subscriptionsOf(client, ownHub ?? hub, settings);
    const names = args.count > 1 ? namesIn(args) : [...own.names[kind]];
    const confirmations = new Confirmations(verb, client);
    if (names.length === 0) confirmations.add(null, own.countFor(kind));
    await own.drop(kind, names, (name) => confirmations.add(name, own.countFor(kind)));
    client.releasePushes();
    confirmations.send();
  };
}
