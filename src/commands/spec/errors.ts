// The errors that the proxy gives before a command reaches any shard. They use Redis's wording
// where Redis has the same error.

import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';

const QUOTED_BYTES = 128;

export const NO_AUTH = error('NOAUTH Authentication required.');
export const SYNTAX = error('ERR syntax error');
export const NOT_AN_INTEGER = error('ERR value is not an integer or out of range');

export const ONE_DATABASE =
  'backend.db, or the db of its listener or user, keeps this client to one database';

export const NO_SELECT = error(
  'ERR SELECT is not allowed in cluster mode: Redis Cluster has only database 0',
);

export function subscriberOnly(name: string): Buffer {
  return error(
    `ERR Can't execute '${name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET ` +
      'are allowed in this context',
  );
}

/**
 * Returns an argument as Redis quotes it in an error: cut at `limit` bytes and at the first NUL.
 */
export function quoted(args: Args, index: number, limit = QUOTED_BYTES): string {
  return args.text(index, limit).split('\0', 1)[0]!;
}

export function unknownCommand(args: Args): Buffer {
  let rest = '';
  for (let n = 1; n < args.count && rest.length < QUOTED_BYTES; n++) {
    rest += `'${quoted(args, n, QUOTED_BYTES - rest.length)}' `;
  }
  return error(
    `ERR unknown command '${quoted(args, 0)}', with args beginning with: ${rest}`,
    'latin1',
  );
}

export function unknownSubcommand(args: Args): Buffer {
  const name = args.text(0).toUpperCase();
  return error(`ERR unknown subcommand '${quoted(args, 1)}'. Try ${name} HELP.`, 'latin1');
}

export function wrongArity(name: string): Buffer {
  return error(`ERR wrong number of arguments for '${name}' command`);
}

export function unsupported(name: string, reason: string): Buffer {
  return error(`ERR '${name}' is not supported through Keelway: ${reason}`);
}
