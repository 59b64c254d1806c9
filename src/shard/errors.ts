// The errors with which a shard gives up on a command.

import { error } from '../resp/encode.js';

/** Only a client that has closed just its sending side is there to read this. */
export const ABANDONED: Buffer = error(
  'MASTERDOWN the client hung up while the command was waiting for a master; the command did not run',
);

export function masterDown(shard: string, cause: string): Buffer {
  return error(`MASTERDOWN shard "${shard}": ${cause}; the command did not run`);
}

export function inDoubt(shard: string, cause: string): Buffer {
  return error(`INDOUBT shard "${shard}": ${cause}; the write may or may not have taken effect`);
}

/** The reply to EXEC, when this error has stopped the transaction from running. */
export function abortedBy(reply: Buffer): Buffer {
  const cause = reply.toString('latin1', 1, reply.length - 2).replace(/^ERR /, '');
  return error(`EXECABORT Transaction discarded because of: ${cause}`, 'latin1');
}

/** The master is there, but has no room for the link that a command needs. */
export function noLink(cause: string): Buffer {
  return error(`ERR no link to the master: ${cause}`);
}
