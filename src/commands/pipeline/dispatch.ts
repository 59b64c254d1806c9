// Takes one request from a client through the stages below, and then to the handler of its command.

import type { Args } from '../../resp/args.js';
import { switchToCurrentLayout } from '../reroute/switch-layout.js';
import type { Client, Dispatch, Dispatched, ProxyContext } from '../routing/context.js';
import { tableFor } from './listener-tables.js';
import {
  clientCaching,
  monitors,
  replyMode,
  transactionQueue,
  withReplyMode,
} from './mode-stages.js';
import { movingKeys } from './moving-keys.js';
import { barrier, clusterOrder } from './ordering-stages.js';
import { login, refused, refusedCommands, subscriberMode, userRights } from './refusing-stages.js';
import { countCommand, type Stage } from './stage.js';

const STAGES: readonly Stage[] = [
  replyMode, // Applies CLIENT REPLY SKIP.
  login, // Refuses a client that has not logged in.
  subscriberMode, // Refuses most commands of a RESP2 subscriber.
  userRights, // Refuses what the user may not run or touch.
  refusedCommands, // Refuses what the settings rule out.
  transactionQueue, // Queues the commands between MULTI and EXEC.
  barrier, // Waits for earlier replies, if the command's route asks for that.
  clusterOrder, // Waits if a redirect could make the command overtake an earlier one.
  monitors, // Shows the command to MONITOR.
  movingKeys, // Waits while a reshard moves the command's keys.
  clientCaching, // Sends CLIENT CACHING ahead of the command.
];

const runHandler: Dispatch = (command, args, client, proxy) => {
  countCommand(command, args, client, proxy);
  return command.handle(command, args, client, proxy) ?? true;
};

function chainOf(stages: readonly Stage[]): Dispatch {
  return stages.reduceRight<Dispatch>(
    (next, stage) => (command, args, client, proxy) =>
      stage.run(command, args, client, proxy, next),
    runHandler,
  );
}

const allStages = chainOf(STAGES);
/** A sentinel has no keys and no transactions, and MONITOR does not show its commands. */
const sentinelStages = chainOf([replyMode, login, subscriberMode, userRights, refusedCommands]);
/**
 * The chains of stages that have been built so far. The key has one bit for each stage in the
 * chain.
 */
const chains = new Map<number, Dispatch>();

/**
 * Gives the chain of the stages that apply to this client's plain commands. For most clients none
 * applies, so the chain is only the handler.
 */
function plainStagesFor(client: Client, proxy: ProxyContext): Dispatch {
  // What is plain on `listen` is unknown to a sentinel, or is answered otherwise.
  if (client.listener.mode === 'sentinel') return (_, args) => dispatchByMode(args, client, proxy);
  let bits = 0;
  for (let n = 0; n < STAGES.length; n++)
    if (STAGES[n]!.appliesToPlainCommands(client, proxy)) bits |= 1 << n;
  if (!chains.has(bits)) chains.set(bits, chainOf(STAGES.filter((_, n) => bits & (1 << n))));
  return chains.get(bits)!;
}

function refuseUnknown(args: Args, client: Client, proxy: ProxyContext): Dispatched {
  const { catalog } = proxy;
  return withReplyMode(client, () => {
    catalog.onUnknownCommand();
    return refused(args, client, proxy, catalog.table.explain(args));
  });
}

/** Dispatches a command of a sentinel or cluster listener, by that mode's own table. */
function dispatchByMode(args: Args, client: Client, proxy: ProxyContext): Dispatched {
  const isSentinel = client.listener.mode === 'sentinel';
  const table = tableFor(isSentinel ? 'sentinel' : 'cluster', proxy);
  const command = table.find(args);
  client.lastCommand = command ?? null;
  if (command !== undefined)
    return (isSentinel ? sentinelStages : allStages)(command, args, client, proxy);
  return withReplyMode(client, () => {
    if (!isSentinel) proxy.catalog.onUnknownCommand();
    return refused(args, client, proxy, table.explain(args));
  });
}

export function dispatch(args: Args, client: Client, proxy: ProxyContext): Dispatched {
  if (client.caller.version !== proxy.router.version) {
    if (!client.isIdle) return false;
    switchToCurrentLayout(client, proxy);
  }
  const command = proxy.catalog.table.find(args);
  client.lastCommand = command ?? null;
  if (command?.isPlain) {
    return (client.plainStages ??= plainStagesFor(client, proxy))(command, args, client, proxy);
  }
  // A command that is not plain may change which stages apply to its client.
  client.plainStages = null;
  if (client.listener.mode !== 'standalone') return dispatchByMode(args, client, proxy);
  if (command === undefined) return refuseUnknown(args, client, proxy);
  return allStages(command, args, client, proxy);
}
