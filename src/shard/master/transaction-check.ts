// TransactionCheck, which keeps transactions off a link whose node refuses MULTI or EXEC.
//
// A transaction is sent in one piece. If the node refuses its MULTI, the commands after it run one
// by one, and EXEC then fails as if none had run. So each link first tries an empty transaction.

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
  /** The transaction whose MULTI has been refused, until the reply to its EXEC arrives. */
  private piecemeal: { readonly request: Request; readonly cause: string } | null = null;

  constructor(
    private readonly context: ShardContext,
    private readonly link: Link,
  ) {}

  /** Returns the EXECABORT reply for a transaction if it must not be sent, or null if it may be. */
  abortBeforeSending(): Buffer | null {
    if (this.refusal === null) return null;
    // An operator who sees this error is likely to grant the permission, so the link checks again.
    if (this.refusal.startsWith('NOPERM')) {
      this.link.ask(EMPTY_TRANSACTION, (it) => (this.refusal = transactionRefusalIn(it)));
    }
    return abortedBy(error(this.refusal));
  }

  /**
   * Records that the node refused a real MULTI. The permission has been revoked since the link's
   * check.
   */
  noteRefusedMulti(request: Request, reply: Buffer): void {
    this.refusal = (decodeReply(reply) as ErrorReply).message;
    this.piecemeal = { request, cause: this.refusal };
  }

  /**
   * If this request's commands ran without MULTI, returns the error that replaces the reply to its
   * EXEC. Otherwise returns null.
   */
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
