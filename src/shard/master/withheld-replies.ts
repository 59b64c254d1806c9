// WithheldReplies, an ordered queue of replies that a master has given but that may not be passed
// to their clients yet.

import { Queue } from '../../io/queue.js';
import type { ReplyKind } from '../link/refusal.js';
import type { Request } from '../request.js';
import type { PendingCommand, Position } from './write-presence.js';

export interface WithheldReply extends Position {
  kind: ReplyKind;
  readonly request: Request;
  readonly reply: Buffer;
  /**
   * The master's offset after the command. It is Infinity until the offset query that follows the
   * command has been answered.
   */
  offset: number;
  /** When the reply began to wait under the current master. */
  readonly withheldAt: number;
  /** True if the current master received the write while it was still a replica. */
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

  /**
   * Removes replies from the front of the queue for as long as `pass` handles them and returns
   * true.
   */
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
      // A script whose claim of a refusal was never confirmed may have run, so it counts as
      // answered.
      return kind === 'refused' ? { kind, request } : { ...entry, kind: 'answered' };
    });
  }
}
