// The stages that may refuse a command.

import type { Args } from '../../resp/args.js';
import type { Client, ProxyContext } from '../routing/context.js';
import { refuse } from '../routing/transaction-queue.js';
import { NO_AUTH, subscriberOnly } from '../spec/errors.js';
import { countCommand, type Stage } from './stage.js';

const FOR_SUBSCRIBERS = /^([ps]?(un)?subscribe|ping|quit|reset)$/;

export function refused(args: Args, client: Client, proxy: ProxyContext, reply: Buffer): true {
  const command = proxy.catalog.table.named(args);
  if (command !== undefined) proxy.ownErrors.noteRejection(command.entry.name);
  refuse(args, client, reply);
  return true;
}

export const login: Stage = {
  appliesToPlainCommands: (client) => client.user === null,
  run: (command, args, client, proxy, next) =>
    client.user === null && !command.needsNoAuth
      ? refused(args, client, proxy, NO_AUTH)
      : next(command, args, client, proxy),
};

export const subscriberMode: Stage = {
  appliesToPlainCommands: (client) => client.isSubscriberOnly,
  run: (command, args, client, proxy, next) =>
    client.isSubscriberOnly && !FOR_SUBSCRIBERS.test(command.entry.name)
      ? refused(args, client, proxy, subscriberOnly(command.entry.name))
      : next(command, args, client, proxy),
};

export const userRights: Stage = {
  appliesToPlainCommands: (client) => client.user?.isUnrestricted !== true,
  run(command, args, client, proxy, next) {
    const refusal = client.user?.refusalOf(command, args, proxy.catalog.table) ?? null;
    return refusal === null
      ? next(command, args, client, proxy)
      : refused(args, client, proxy, refusal);
  },
};

export const refusedCommands: Stage = {
  appliesToPlainCommands: () => false,
  run(command, args, client, proxy, next) {
    if (command.refusal === null) return next(command, args, client, proxy);
    countCommand(command, args, client, proxy);
    if (client.transaction !== null) return refused(args, client, proxy, command.refusal);
    proxy.ownErrors.noteRejection(command.entry.name);
    client.reply(command.refusal);
    return true;
  },
};
