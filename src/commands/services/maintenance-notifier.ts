// Pushes FAILING_OVER and FAILED_OVER to the clients that asked for them. Between the two, client libraries
// lengthen their timeouts, so they wait for the held commands and do not give up and send them again. When
// the proxy stops, it pushes MOVING, which makes them reconnect.

import type { Router } from '../../fleet/router.js';
import { NO_BYTES } from '../../io/buffers.js';
import type { Protocol } from '../../resp/bytes.js';
import { bulk, integer, nil, push } from '../../resp/encode.js';
import type { Shard } from '../../shard/shard.js';

/** A hold that ends sooner, such as one to replace a link, is not announced. */
const POLL_MS = 20;
/**
 * FAILING_OVER is repeated this often to a client that is waiting for a reply. redis-py replaces its
 * socket timeout with one of 10 s, even if it had none, and only further bytes keep it from giving up.
 */
const REPEAT_MS = 3000;
/** This bounds what is sent at the end of a very long outage. */
const MAX_COUNTED = 1000;

/** The time that MOVING gives a client. One that is given no new address reconnects after half of it. */
export const MOVING_MS = 1000;

export interface NotifiedClient {
  readonly protocol: Protocol;
  readonly isAwaitingReply: boolean;
  push(frame: Buffer): void;
  pushAhead(frame: Buffer): boolean;
}

export class MaintenanceNotifier {
  /** For each client that asked, how many FAILING_OVER it has had since its last FAILED_OVER. */
  private readonly clients = new Map<NotifiedClient, number>();
  /** The address that each client is given in MOVING. A client that is not listed gets no MOVING. */
  private readonly endpoints = new Map<NotifiedClient, string | null>();
  /** The names of the shards that were failing over at the last poll. */
  private failing: readonly string[] = [];
  private sequence = 0;
  private frame: Buffer = NO_BYTES;
  private frameMadeAt = 0;
  private timer: NodeJS.Timeout | null = null;

  constructor(private readonly fleet: { readonly router: Router }) {}

  add(client: NotifiedClient, endpoint: string | null | undefined): void {
    if (endpoint === undefined) this.endpoints.delete(client);
    else this.endpoints.set(client, endpoint);
    if (!this.clients.has(client)) this.clients.set(client, 0);
    if (this.fleet.router.shards.some(({ isServing }) => !isServing)) this.pollSoon();
  }

  remove(client: NotifiedClient): void {
    this.clients.delete(client);
    this.endpoints.delete(client);
  }

  /** Asks the clients to reconnect, and returns those that it has asked. */
  announceStop(): Set<NotifiedClient> {
    const told = new Set<NotifiedClient>();
    const start = [bulk('MOVING'), integer(++this.sequence), integer(MOVING_MS / 1000)];
    for (const [client, endpoint] of this.endpoints) {
      const frame = push([...start, endpoint === null ? nil(3) : bulk(endpoint)], 3);
      if (client.protocol === 3 && client.pushAhead(frame)) told.add(client);
    }
    return told;
  }

  /** Call when a shard stops serving. The notifier then polls until every shard serves again. */
  pollSoon(): void {
    if (this.clients.size > 0) this.timer ??= setTimeout(() => this.poll(), POLL_MS).unref();
  }

  private poll(): void {
    const { shards } = this.fleet.router;
    const failing = shards.filter(({ isFailingOver }) => isFailingOver);
    const isFailing = failing.length > 0;
    const isRepeatDue = isFailing && performance.now() - this.frameMadeAt >= REPEAT_MS;
    if (isRepeatDue || isFailing !== this.failing.length > 0) this.frame = this.nextFrame(failing);
    this.failing = failing.map(({ context }) => context.name);
    for (const [client, told] of this.clients) {
      if (client.protocol !== 3) continue;
      if (isFailing) {
        // The start must overtake the replies that are held.
        const isDue = told === 0 || (isRepeatDue && client.isAwaitingReply);
        if (isDue && client.pushAhead(this.frame))
          this.clients.set(client, Math.min(told + 1, MAX_COUNTED));
      } else {
        // The end must follow those replies. node-redis and go-redis count the starts, and need as many ends.
        for (let n = 0; n < told; n++) client.push(this.frame);
        this.clients.set(client, 0);
      }
    }
    this.timer = null;
    if (isFailing || shards.some(({ isServing }) => !isServing)) this.pollSoon();
  }

  private nextFrame(failing: readonly Shard[]): Buffer {
    this.frameMadeAt = performance.now();
    const sequence = integer(++this.sequence);
    if (failing.length === 0)
      return push([bulk('FAILED_OVER'), sequence, bulk(JSON.stringify(this.failing))], 3);
    const seconds = Math.ceil(Math.max(...failing.map(({ holdMs }) => holdMs)) / 1000);
    const names = JSON.stringify(failing.map(({ context }) => context.name));
    return push([bulk('FAILING_OVER'), sequence, integer(seconds), bulk(names)], 3);
  }
}
