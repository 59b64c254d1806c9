// The error replies that a shard gives when it cannot complete a command.

import { error } from '../resp/encode.js';

/**
 * The reply to a command that was dropped because its client hung up. Only a client that closed
 * just its sending side can still read it.
 */
export const ABANDONED: Buffer = error(
  'MASTERDOWN the client hung up while the command was waiting for a master; the command did not run',
);

export function masterDown(shard: string, cause: string): Buffer {
  return error(`MASTERDOWN shard "${shard}": ${cause}; the command did not run`);
}

export function inDoubt(shard: string, cause: string): Buffer {
  return error(`INDOUBT shard "${shard}": ${cause}; the write may or may not have taken effect`);
}

/** Builds the reply to EXEC for a transaction that the error in `reply` kept from running. */
export function abortedBy(reply: Buffer): Buffer {
  const cause = reply.toString('latin1', 1, reply.length - 2).replace(/^ERR /, '');
  return error(`EXECABORT Transaction discarded because of: ${cause}`, 'latin1');
}

/**
 * Builds the error for a master that is up, but does not accept the new link that a command needs.
 */
export function noLink(cause: string): Buffer {
  return error(`ERR no link to the master: ${cause}`);
}
