// Takes one request from a client to the handler of its command.

import type { Args } from '../../resp/args.js';
import type { Client } from '../routing/context.js';
import { mayRunInOrder } from '../reroute/in-flight-key-groups.js';
import type { Command } from '../command.js';
import { NO_AUTH, subscriberOnly } from '../spec/errors.js';
import { admit, switchToCurrentLayout } from '../reroute/wait-for-keys.js';
import type { ProxyContext } from '../scope.js';
import { showToMonitors } from '../handlers/monitor.js';
import { withCaching } from '../handlers/client-tracking.js';
import { enqueue, refuse } from '../routing/transaction-queue.js';

/** False: offer the request again once the client is idle. A promise: the next must wait for it. */
export type Dispatched = boolean | Promise<void>;

const FOR_SUBSCRIBERS = /^([ps]?(un)?subscribe|ping|quit|reset)$/;

export function dispatch(args: Args, client: Client, proxy: ProxyContext): Dispatched {
  const command = proxy.catalog.table.find(args);
  const isPlain =
    command !== undefined &&
    command.isBarrier === null &&
    client.caller.version === proxy.router.settledVersion &&
    (!proxy.router.isCluster || (command.keyIndex > 0 && client.inFlightKeyGroups === null)) &&
    client.user?.isUnrestricted === true &&
    client.transaction === null &&
    client.subscriptions === null &&
    client.tracking === null &&
    client.replyMode === 'on' &&
    proxy.monitors.size === 0;
  if (!isPlain) return dispatchWithCare(command, args, client, proxy);
  client.lastCommand = command;
  count(command, args, proxy);
  return command.handle(command, args, client, proxy) ?? true;
}

function count(command: Command, args: Args, { sampler, router }: ProxyContext): void {
  command.calls++;
  if (--sampler.countdown <= 0 || args.end - args.start >= sampler.bigFrom)
    sampler.noteRequest(command, args, router);
}

function refusalOf(
  command: Command,
  args: Args,
  client: Client,
  { catalog }: ProxyContext,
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
  proxy: ProxyContext,
): Dispatched {
  if (client.caller.version !== proxy.router.version) {
    if (!client.isIdle) return false;
    switchToCurrentLayout(client, proxy);
  }
  const refusal =
    command === undefined
      ? proxy.catalog.table.explain(args)
      : refusalOf(command, args, client, proxy);
  const isQueued = client.transaction !== null && !command?.isImmediate;
  const mustWait =
    client.replyMode === 'skipped' ||
    (refusal === null && !isQueued && command!.isBarrier?.(args, client, proxy));
  if (mustWait && !client.isIdle) return false;
  const isRun = refusal === null && !isQueued;
  if (isRun && proxy.router.isCluster && !mayRunInOrder(command!, args, client)) return false;
  if (client.replyMode === 'skipped') client.replyMode = 'on';
  else if (client.replyMode === 'skip') client.replyMode = 'skipped';

  client.lastCommand = command ?? null;
  if (command === undefined) proxy.catalog.onUnknownCommand();
  if (command === undefined || refusal !== null) {
    refuse(args, client, refusal!);
    return true;
  }
  count(command, args, proxy);
  if (isQueued) {
    enqueue(command, args, client, proxy);
    return true;
  }
  if (proxy.monitors.size > 0) showToMonitors(command, args, client, proxy);
  const handle = (): void | Promise<void> =>
    withCaching(command, client, () => command.handle(command, args, client, proxy));
  return admit(command, args, client, proxy, handle) ?? true;
}
