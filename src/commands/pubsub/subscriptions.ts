// One client's subscriptions, and the commands that change them.

import type { Args } from '../../resp/args.js';
import { bulk, error, integer, nil, push } from '../../resp/encode.js';
import type { Client } from '../client.js';
import type { Handler } from '../command.js';
import { KINDS, PREFIXES, type Hub, type Kind } from './hub.js';

/** What a subscription takes in memory beside its name. */
const OVERHEAD = 512;

/** A client has one only while it is subscribed to something. */
export class Subscriptions {
  bytes = 0;
  readonly names: Record<Kind, Set<string>> = {
    channel: new Set(),
    pattern: new Set(),
    shard: new Set(),
  };

  constructor(
    private readonly client: Client,
    private readonly hub: Hub,
  ) {}

  /** As confirmations give it: shard channels are counted apart. */
  countFor(kind: Kind): number {
    const { channel, pattern, shard } = this.names;
    return kind === 'shard' ? shard.size : channel.size + pattern.size;
  }

  add(kind: Kind, name: string): Promise<Buffer | null> {
    if (!this.names[kind].has(name)) this.bytes += name.length + OVERHEAD;
    this.names[kind].add(name);
    this.client.subscriptions = this;
    return this.hub.join(kind, name, this.client);
  }

  drop(kind: Kind, name: string): Promise<void> {
    if (this.names[kind].delete(name)) this.bytes -= name.length + OVERHEAD;
    if (KINDS.every((it) => this.names[it].size === 0)) this.client.subscriptions = null;
    return this.hub.leave(kind, name, this.client);
  }

  async dropAll(): Promise<void> {
    await Promise.all(
      KINDS.flatMap((kind) => [...this.names[kind]].map((it) => this.drop(kind, it))),
    );
  }
}

function namesIn(args: Args): string[] {
  return args.rest(1).map((name) => name.toString('latin1'));
}

function confirmation(verb: string, name: string | null, count: number, client: Client): Buffer {
  const { protocol } = client;
  const subject = name === null ? nil(protocol) : bulk(Buffer.from(name, 'latin1'));
  return push([bulk(verb), subject, integer(count)], protocol);
}

/** Redis sends confirmations even under CLIENT REPLY OFF. */
function confirm(frames: readonly Buffer[], client: Client): void {
  const { replyMode } = client;
  client.replyMode = 'on';
  for (const frame of frames) client.reply(frame);
  client.replyMode = replyMode;
}

export function subscribe(kind: Kind): Handler {
  const verb = `${PREFIXES[kind]}subscribe`;
  return async (_command, args, client, { hub }) => {
    if (kind === 'shard' && client.isExecuting) {
      return client.reply(error("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    if (client.isClosed) return;
    const own = client.subscriptions ?? new Subscriptions(client, hub);
    const names = namesIn(args);
    const added = names.filter((name) => !own.names[kind].has(name));
    const joins: Promise<Buffer | null>[] = [];
    const frames = names.map((name) => {
      joins.push(own.add(kind, name));
      return confirmation(verb, name, own.countFor(kind), client);
    });
    const refusal = (await Promise.all(joins)).find((it) => it !== null);
    if (refusal === undefined) return confirm(frames, client);
    await Promise.all(added.map((name) => own.drop(kind, name)));
    client.reply(refusal);
  };
}

export function unsubscribe(kind: Kind): Handler {
  const verb = `${PREFIXES[kind]}unsubscribe`;
  return async (_command, args, client, { hub }) => {
    const own = client.subscriptions ?? new Subscriptions(client, hub);
    const names = args.count > 1 ? namesIn(args) : [...own.names[kind]];
    const leaves: Promise<void>[] = [];
    const left = names.filter((name) => own.names[kind].has(name));
    const frames = names.map((name) => {
      leaves.push(own.drop(kind, name));
      return confirmation(verb, name, own.countFor(kind), client);
    });
    if (names.length === 0) frames.push(confirmation(verb, null, own.countFor(kind), client));
    // PUBLISH must no longer count this client, and what it has counted must arrive first.
    await Promise.all([...leaves, hub.linger(kind, left, client)]);
    client.releasePushes();
    confirm(frames, client);
  };
}
