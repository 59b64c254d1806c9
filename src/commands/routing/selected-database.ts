// Maps the database that a client selects to the one on the nodes, and finds where MOVE and COPY write.

import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import { NO_SELECT, NOT_AN_INTEGER } from '../spec/errors.js';
import type { Client, Command, ProxyContext } from './context.js';

/** Gives the nodes' database that a SELECT asks for, or the error to reply with. */
export function databaseIn(
  args: Args,
  { onlyDb }: Client,
  { catalog, router }: ProxyContext,
): number | Buffer {
  const index = args.integer(1);
  if (Number.isNaN(index)) return NOT_AN_INTEGER;
  if ((index | 0) !== index) {
    return error('ERR value is out of range, value must between -2147483648 and 2147483647');
  }
  if (router.isCluster && index !== 0) return NO_SELECT;
  const isInRange = index >= 0 && index < (onlyDb === null ? catalog.server.databases : 1);
  return isInRange ? (onlyDb ?? index) : error('ERR DB index is out of range');
}

/** Gives the database that MOVE or COPY writes to, if the command names one that exists. */
export function destinationDatabaseIn(
  { entry: { name } }: Command,
  args: Args,
  { catalog }: ProxyContext,
): number | null {
  let db = name === 'move' ? args.integer(2) : NaN;
  for (let at = 3; name === 'copy' && at < args.count - 1; at++)
    if (args.word(at) === 'db') db = args.integer(++at);
  return db >= 0 && db < catalog.server.databases ? db : null;
}
