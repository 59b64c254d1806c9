// Takes one request from a client to the handler of its command.

import type { Args } from '../resp/args.js';
import type { Client } from './client.js';
import { takeTurn } from './cluster/order.js';
import type { Command } from './command.js';
import { NO_AUTH, subscriberOnly } from './errors.js';
import { admit, rejoin } from './move/admission.js';
import type { Scope } from './scope.js';
import { showToMonitors } from './shapes/monitor.js';
import { withCaching } from './shapes/tracking.js';
import { enqueue, refuse } from './shapes/transaction.js';

/** False: offer the request again once the client is idle. A promise: the next must wait for it. */
export type Dispatched = boolean | Promise<void>;

const FOR_SUBSCRIBERS = /^([ps]?(un)?subscribe|ping|quit|reset)$/;

export function dispatch(args: Args, client: Client, scope: Scope): Dispatched {
  const command = scope.catalog.table.find(args);
  const isPlain =
    command !== undefined &&
    command.isBarrier === null &&
    client.caller.version === scope.layout.settledVersion &&
    (!scope.layout.isCluster || (command.keyIndex > 0 && client.entanglement === null)) &&
    client.user?.isUnrestricted === true &&
    client.transaction === null &&
    client.subscriptions === null &&
    client.tracking === null &&
    client.replyMode === 'on' &&
    scope.monitors.size === 0;
  if (!isPlain) return dispatchWithCare(command, args, client, scope);
  client.lastCommand = command;
  count(command, args, scope);
  return command.handle(command, args, client, scope) ?? true;
}

function count(command: Command, args: Args, { sampler, layout }: Scope): void {
  command.calls++;
  if (--sampler.countdown <= 0 || args.end - args.start >= sampler.bigFrom)
    sampler.noteRequest(command, args, layout);
}

function refusalOf(
  command: Command,
  args: Args,
  client: Client,
  { catalog }: Scope,
): Buffer | null {
  if (client.user === null && !command.needsNoAuth) return NO_AUTH;
  if (client.isSubscriberOnly && !FOR_SUBSCRIBERS.test(command.entry.name)) {
    return subscriberOnly(command.entry.name);
  }
  return client.user?.refusalOf(command, args, catalog.table) ?? command.refusal;
}

function dispatchWithCare(
  command: Command | undefined,
  args: Args,
  client: Client,
  scope: Scope,
): Dispatched {
  if (client.caller.version !== scope.layout.version) {
    if (!client.isIdle) return false;
    rejoin(client, scope);
  }
  const refusal =
    command === undefined
      ? scope.catalog.table.explain(args)
      : refusalOf(command, args, client, scope);
  const isQueued = client.transaction !== null && !command?.isImmediate;
  const mustWait =
    client.replyMode === 'skipped' ||
    (refusal === null && !isQueued && command!.isBarrier?.(args, client, scope));
  if (mustWait && !client.isIdle) return false;
  const isRun = refusal === null && !isQueued;
  if (isRun && scope.layout.isCluster && !takeTurn(command!, args, client)) return false;
  if (client.replyMode === 'skipped') client.replyMode = 'on';
  else if (client.replyMode === 'skip') client.replyMode = 'skipped';

  client.lastCommand = command ?? null;
  if (command === undefined) scope.catalog.onUnknownCommand();
  if (command === undefined || refusal !== null) {
    refuse(args, client, refusal!);
    return true;
  }
  count(command, args, scope);
  if (isQueued) {
    enqueue(command, args, client, scope);
    return true;
  }
  if (scope.monitors.size > 0) showToMonitors(command, args, client, scope);
  const handle = (): void | Promise<void> =>
    withCaching(command, client, () => command.handle(command, args, client, scope));
  return admit(command, args, client, scope, handle) ?? true;
}
