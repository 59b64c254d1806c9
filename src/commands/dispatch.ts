// Takes one request from a client to the handler of its command.

import type { Args } from '../resp/args.js';
import type { Client, Scope } from './client.js';
import { NO_AUTH } from './errors.js';
import { abortAtExec, enqueue, refuse } from './shapes/transaction.js';
import type { CommandTable } from './table/table.js';

/** Returns false when the request must be offered again once the client is idle. */
export function dispatch(table: CommandTable, args: Args, client: Client, scope: Scope): boolean {
  const command = table.find(args);
  if (command === undefined) {
    (args.word(0) === 'exec' ? abortAtExec : refuse)(client, table.explain(args));
  } else if (!client.isAuthenticated && !command.needsNoAuth) {
    (args.word(0) === 'exec' ? abortAtExec : refuse)(client, NO_AUTH);
  } else if (client.transaction !== null && command.inTransaction !== 'run') {
    enqueue(command, args, client, scope);
  } else if (command.isBarrier && !client.isIdle) {
    return false;
  } else {
    command.handle(command, args, client, scope);
  }
  return true;
}
