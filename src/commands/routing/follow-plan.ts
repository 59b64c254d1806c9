// Sends the parts of a plan to their shards, and gives the client one reply for them all.

import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { NO_KEY, Request, type ReplySink } from '../../shard/request.js';
import type { Client, Handler } from './context.js';
import { replyOf, requestFor, shardFor, type Plan } from './plan.js';

/** Collects the parts' replies, and gives the client one for them all. */
export class ReplyCollector implements ReplySink {
  assembled = 0;
  unanswered: number;
  readonly requests: Request[];
  /** The request that stands for the whole command in the client's order of replies. */
  readonly whole: Request;
  onConcluded: (() => void) | null = null;
  private keptBytes = 0;

  constructor(
    readonly plan: Plan,
    readonly router: Router,
    { bytes, start, end }: Args,
    private readonly client: Client,
  ) {
    this.requests = plan.parts.map((part) => requestFor(part, this, client.caller));
    this.unanswered = this.requests.length;
    this.whole = new Request(client, client.caller, 'control', NO_KEY, bytes, start, end);
    client.expect(this.whole);
  }

  deliver(request: Request, bytes: Buffer, start: number, end: number): void {
    request.keepReply(bytes, start, end);
    if (--this.unanswered > 0) {
      this.keptBytes += end - start;
      return this.client.countPartialReply(end - start);
    }
    this.whole.node = request.node;
    this.whole.sentAt = request.sentAt;
    const replies = this.requests.map((it) => it.reply!.subarray(it.replyStart, it.replyEnd));
    this.conclude(replyOf(this.plan, replies));
  }

  conclude(reply: Buffer): void {
    this.client.countPartialReply(-this.keptBytes);
    this.client.deliver(this.whole, reply, 0, reply.length);
    this.onConcluded?.();
  }
}

export function isFleetWide({ parts }: Plan): boolean {
  return parts.length > 1 && parts[0]!.keyHashes === null;
}

/** The handler for a command that only needs its plan to be carried out. */
export const followPlan: Handler = (command, args, client, proxy) => {
  const plan = command.plan!(command, args, client, proxy, client.caller.profile.db);
  if (Buffer.isBuffer(plan)) return client.reply(plan);
  const { router } = proxy;
  const { parts, merge, onSend } = plan;
  onSend?.();
  if (parts.length === 1 && merge === undefined) {
    const request = requestFor(parts[0]!, client, client.caller);
    client.expect(request);
    return shardFor(parts[0]!, router).submit(request);
  }
  const collector = new ReplyCollector(plan, router, args, client);
  collector.requests.forEach((it, n) => shardFor(parts[n]!, router).submit(it));
  // The client's next command waits, since this one may have to be sent again to every shard.
  if (isFleetWide(plan)) return new Promise((resolve) => (collector.onConcluded = resolve));
};
