// MULTI and DISCARD, which the proxy answers itself.

import { error, OK } from '../../resp/encode.js';
import type { Handler } from '../routing/context.js';
import { beginTransaction, endTransaction } from '../routing/transaction-queue.js';

export const multi: Handler = (_command, _args, client) => {
  if (client.transaction !== null) return client.reply(error('ERR MULTI calls can not be nested'));
  beginTransaction(client);
  client.reply(OK);
};

export const discard: Handler = (_command, _args, client) => {
  if (client.transaction === null) return client.reply(error('ERR DISCARD without MULTI'));
  endTransaction(client);
  client.reply(OK);
};
