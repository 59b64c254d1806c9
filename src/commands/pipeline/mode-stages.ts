// The stages for the modes that a client can turn on: CLIENT REPLY, MULTI, MONITOR and CLIENT CACHING.

import { showToMonitors } from '../handlers/monitor.js';
import type { Client, Dispatched } from '../routing/context.js';
import { enqueue } from '../routing/transaction-queue.js';
import { countCommand, type Stage } from './stage.js';

/**
 * Calls `dispatch` for one command, and advances the state of CLIENT REPLY SKIP by that command.
 */
export function withReplyMode(client: Client, dispatch: () => Dispatched): Dispatched {
  const before = client.replyMode;
  // The mode at the time when a reply arrives decides whether it is dropped. So replies can be
  // turned on again only after the skipped command's reply has arrived.
  if (before === 'skipped' && !client.isIdle) return false;
  if (before === 'skipped') client.replyMode = 'on';
  else if (before === 'skip') client.replyMode = 'skipped';
  const outcome = dispatch();
  if (outcome === false) client.replyMode = before;
  return outcome;
}

export const replyMode: Stage = {
  appliesToPlainCommands: (client) => client.replyMode !== 'on',
  run: (command, args, client, proxy, next) =>
    client.replyMode === 'on'
      ? next(command, args, client, proxy)
      : withReplyMode(client, () => next(command, args, client, proxy)),
};

export const transactionQueue: Stage = {
  appliesToPlainCommands: (client) => client.transaction !== null,
  run(command, args, client, proxy, next) {
    if (client.transaction === null || command.isImmediate)
      return next(command, args, client, proxy);
    countCommand(command, args, client, proxy);
    enqueue(command, args, client, proxy);
    return true;
  },
};

export const monitors: Stage = {
  appliesToPlainCommands: (_client, proxy) => proxy.monitors.size > 0,
  run(command, args, client, proxy, next) {
    if (proxy.monitors.size > 0) showToMonitors(command, args, client, proxy);
    return next(command, args, client, proxy);
  },
};

export const clientCaching: Stage = {
  appliesToPlainCommands: (client) => client.tracking !== null,
  run(command, args, client, proxy, next) {
    const { tracking, caller } = client;
    const { name } = command.entry;
    if (!tracking?.caching || name === 'multi' || name.startsWith('client|'))
      return next(command, args, client, proxy);
    caller.leadingCommands = [tracking.caching];
    tracking.caching = null;
    const outcome = next(command, args, client, proxy);
    caller.leadingCommands = null;
    return outcome;
  },
};
