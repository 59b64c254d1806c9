// The stages that may refuse a command.

import type { Args } from '../../resp/args.js';
import type { Client } from '../routing/context.js';
import { refuse } from '../routing/transaction-queue.js';
import { NO_AUTH, subscriberOnly } from '../spec/errors.js';
import { countCommand, type Stage } from './stage.js';

const FOR_SUBSCRIBERS = /^([ps]?(un)?subscribe|ping|quit|reset)$/;

export function refused(args: Args, client: Client, reply: Buffer): true {
  refuse(args, client, reply);
  return true;
}

export const login: Stage = {
  appliesToPlainCommands: (client) => client.user === null,
  run: (command, args, client, proxy, next) =>
    client.user === null && !command.needsNoAuth
      ? refused(args, client, NO_AUTH)
      : next(command, args, client, proxy),
};

export const subscriberMode: Stage = {
  appliesToPlainCommands: (client) => client.isSubscriberOnly,
  run: (command, args, client, proxy, next) =>
    client.isSubscriberOnly && !FOR_SUBSCRIBERS.test(command.entry.name)
      ? refused(args, client, subscriberOnly(command.entry.name))
      : next(command, args, client, proxy),
};

export const userRights: Stage = {
  appliesToPlainCommands: (client) => client.user?.isUnrestricted !== true,
  run(command, args, client, proxy, next) {
    const refusal = client.user?.refusalOf(command, args, proxy.catalog.table) ?? null;
    return refusal === null ? next(command, args, client, proxy) : refused(args, client, refusal);
  },
};

export const refusedCommands: Stage = {
  appliesToPlainCommands: () => false,
  run(command, args, client, proxy, next) {
    if (command.refusal === null) return next(command, args, client, proxy);
    countCommand(command, args, client, proxy);
    if (client.transaction !== null) return refused(args, client, command.refusal);
    client.reply(command.refusal);
    return true;
  },
};
