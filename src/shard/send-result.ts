// What became of a command that was sent to a shard: it has a reply, or it did not run.

import { error } from '../resp/encode.js';

/** Says why a command did not run. Whoever sent the command may send it again. */
export type NotRun =
  /** The dedicated link that the command needed was lost or closed. */
  | { readonly kind: 'link-lost' }
  /** The command was routed by a layout that has since been replaced. */
  | { readonly kind: 'layout-changed' }
  /**
   * A cluster node replied with MOVED, ASK, TRYAGAIN or CLUSTERDOWN. A script can return such an error
   * after it has run, so check with `replyIfScriptRan` before sending a script again.
   */
  | { readonly kind: 'redirected'; readonly reply: Buffer };

export type SendResult<Reply = Buffer> =
  { readonly kind: 'replied'; readonly reply: Reply } | NotRun;

export const LINK_LOST: NotRun = { kind: 'link-lost' };
export const LAYOUT_CHANGED: NotRun = { kind: 'layout-changed' };

const LINK_LOST_ERROR = error('ERR the link to the master was lost');

export function replied<Reply>(reply: Reply): SendResult<Reply> {
  return { kind: 'replied', reply };
}

/** Gives the reply, or an error in its place, for a sender that will not try again. */
export function replyOrError(result: SendResult): Buffer {
  return 'reply' in result ? result.reply : LINK_LOST_ERROR;
}
