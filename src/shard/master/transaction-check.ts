// Keeps transactions off a link whose node refuses MULTI or EXEC.
//
// A transaction is sent in one piece. If the node refuses its MULTI, the commands behind it run one by
// one, and EXEC then fails as if none had. So each link tries an empty transaction first.

import { decodeReply, type ErrorReply } from '../../resp/decode.js';
import { error } from '../../resp/encode.js';
import type { ShardContext } from '../context.js';
import { abortedBy, inDoubt } from '../errors.js';
import { EMPTY_TRANSACTION, transactionRefusalIn } from '../link/handshake.js';
import type { Link } from '../link/link.js';
import type { Request } from '../request.js';

export class TransactionCheck {
  /** The node's error for an empty transaction, or null if it ran one. */
  refusal: string | null = null;
  /** The transaction whose MULTI has been refused, until the reply to its EXEC comes. */
  private piecemeal: { readonly request: Request; readonly cause: string } | null = null;

  constructor(
    private readonly context: ShardContext,
    private readonly link: Link,
  ) {}

  /** The reply for a transaction that must not be sent, or null. */
  abortBeforeSending(): Buffer | null {
    if (this.refusal === null) return null;
    // An operator who sees this error will grant the right, so the link tries again.
    if (this.refusal.startsWith('NOPERM')) {
      this.link.ask(EMPTY_TRANSACTION, (it) => (this.refusal = transactionRefusalIn(it)));
    }
    return abortedBy(error(this.refusal));
  }

  /** The right has been taken away since the link last tried. */
  noteRefusedMulti(request: Request, reply: Buffer): void {
    this.refusal = (decodeReply(reply) as ErrorReply).message;
    this.piecemeal = { request, cause: this.refusal };
  }

  /** What replaces the reply to EXEC if this request's commands ran without MULTI; otherwise null. */
  replyIfRunPiecemeal(request: Request): Buffer | null {
    if (this.piecemeal?.request !== request) return null;
    const { cause } = this.piecemeal;
    this.piecemeal = null;
    if (!request.isWrite && request.access !== 'publish') return abortedBy(error(cause));
    this.context.counters.inDoubtWrites++;
    const what = `the node refused MULTI (${cause}), and took the commands one by one`;
    return inDoubt(this.context.name, what);
  }
}
