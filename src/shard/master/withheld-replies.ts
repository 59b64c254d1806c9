// Replies that a master has given and that their clients may not have yet, in order.

import { Queue } from '../../io/queue.js';
import type { ReplyKind } from '../link/refusal.js';
import type { Request } from '../request.js';
import type { PendingCommand, Position } from './write-presence.js';

export interface WithheldReply extends Position {
  kind: ReplyKind;
  readonly request: Request;
  readonly reply: Buffer;
  /** Infinity until the mark behind it returns. */
  offset: number;
  /** When it began to wait on the present master. */
  readonly withheldAt: number;
  /** The present master got the write as a replica. */
  readonly hasSurvivedFailover?: boolean;
}

export class WithheldReplies {
  private readonly queue = new Queue<WithheldReply>();

  get length(): number {
    return this.queue.length;
  }

  add(entry: WithheldReply): void {
    entry.request.caller.withheld++;
    this.queue.push(entry);
  }

  /** Takes replies off the front for as long as `pass` deals with them. */
  release(pass: (entry: WithheldReply) => boolean): void {
    for (let entry = this.queue.peek(); entry && pass(entry); entry = this.queue.peek()) {
      this.queue.shift();
      entry.request.caller.withheld--;
    }
  }

  drain(): PendingCommand[] {
    return this.queue.drain().map((entry) => {
      const { kind, request } = entry;
      request.caller.withheld--;
      // A script whose refusal was never confirmed may have run.
      return kind === 'refused' ? { kind, request } : { ...entry, kind: 'answered' };
    });
  }
}
