// Puts actions off until a client has the replies that were under way, but only for a short time.
//
// With REDIRECT, invalidations travel on another connection than replies. One that arrived before the
// reply that it invalidates would leave the client caching an old value for good.

import { Queue } from '../../io/queue.js';
import type { Request } from '../../shard/request.js';
import type { Client } from '../routing/context.js';

const POLL_MS = 2;
/** A reply may be held for a whole failover, and the client's other keys must not stay cached so long. */
const MAX_WAIT_MS = 100;

export class AfterReplies {
  private readonly waiting = new Queue<{
    readonly last: Request;
    readonly since: number;
    readonly act: () => void;
  }>();
  /** The last request whose reply an action has gone ahead of. */
  private overtaken: Request | null = null;
  private timer: NodeJS.Timeout | null = null;

  /** `onLateReply` is called once a reply that an action went ahead of is out. */
  constructor(
    private readonly client: Client,
    private readonly onLateReply: () => void,
  ) {}

  run(act: () => void): void {
    const last = this.client.newest;
    if (last === undefined) {
      this.poll();
      return act();
    }
    this.waiting.push({ last, since: performance.now(), act });
    this.pollSoon();
  }

  private poll(): void {
    const { waiting } = this;
    if (waiting.length === 0 && this.overtaken === null) return;
    const underWay = new Set(this.client.underWay);
    const deadline = performance.now() - MAX_WAIT_MS;
    if (this.overtaken !== null && !underWay.has(this.overtaken)) {
      this.overtaken = null;
      this.onLateReply();
    }
    for (let next = waiting.peek(); next !== undefined; next = waiting.peek()) {
      if (underWay.has(next.last)) {
        if (next.since > deadline) break;
        this.overtaken = next.last;
      }
      waiting.shift();
      next.act();
    }
    if (waiting.length > 0 || this.overtaken !== null) this.pollSoon();
  }

  private pollSoon(): void {
    this.timer ??= setTimeout(() => {
      this.timer = null;
      this.poll();
    }, POLL_MS).unref();
  }
}
