// Maps the database that a client selects to the one on the nodes.

import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import { NO_SELECT, NOT_AN_INTEGER } from '../spec/errors.js';
import type { ProxyContext } from './context.js';

/** Gives the nodes' database that a SELECT asks for, or the error to reply with. */
export function databaseIn(
  args: Args,
  { settings, catalog, router }: ProxyContext,
): number | Buffer {
  const index = args.integer(1);
  if (Number.isNaN(index)) return NOT_AN_INTEGER;
  if ((index | 0) !== index) {
    return error('ERR value is out of range, value must between -2147483648 and 2147483647');
  }
  if (router.isCluster && index !== 0) return NO_SELECT;
  // With `backend.db` set, clients see only that database, and they call it 0.
  const { db } = settings.backend;
  const isInRange = index >= 0 && index < (db === 0 ? catalog.server.databases : 1);
  return isInRange ? db + index : error('ERR DB index is out of range');
}
