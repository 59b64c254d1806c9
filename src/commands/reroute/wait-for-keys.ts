// Lets a client's command run in a move: once its keys are at their new homes.

import { setTimeout as sleep } from 'node:timers/promises';
import { ShardError } from '../../migration/async-link.js';
import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import { argsOf } from '../../resp/request-scanner.js';
import { ABANDONED, masterDown } from '../../shard/errors.js';
import { ROUTINE_WAIT_MS } from '../../shard/connection-state.js';
import type { Caller } from '../../shard/request.js';
import type { Client } from '../routing/context.js';
import type { Command } from '../command.js';
import type { Router, ProxyContext } from '../scope.js';
import { refuse, replan } from '../routing/transaction-queue.js';
import { fetchAhead, RequiredKeys } from './required-keys.js';

/** Puts a client that has no command under way on the present layout. */
export function switchToCurrentLayout(client: Client, proxy: ProxyContext): void {
  client.caller.version = proxy.router.version;
  // Its link has gone with the old layout.
  if (client.watch && client.watch.epoch !== proxy.router.epoch) client.watch.isInvalid = true;
  if (client.transaction !== null) replan(client, proxy);
}

/** Resolves with null once the keys have arrived, or else with the error to reply with. */
export async function refusalAfter(
  arrival: Promise<unknown> | null,
  { connection }: Caller,
  { shards }: Router,
): Promise<Buffer | null> {
  if (arrival === null) return null;
  const startedAt = performance.now();
  const timer = setTimeout(() => connection.owner?.watchForHangUp(), ROUTINE_WAIT_MS);
  const failure = await arrival.then(
    () => null,
    (cause: Error) =>
      cause instanceof ShardError
        ? masterDown(cause.endpoint.context.name, `a key cannot be moved: ${cause.reason}`)
        : error(`MASTERDOWN a key cannot be moved: ${cause.message}; the command did not run`),
  );
  clearTimeout(timer);
  // Keys cannot move while either shard lacks a master, so a long wait was then one for a master.
  const wasHeld =
    performance.now() - startedAt >= ROUTINE_WAIT_MS &&
    shards.some((shard) => shard.hadOutageSince(startedAt));
  return (wasHeld || connection.hasGivenUp) && connection.abandonsWait() ? ABANDONED : failure;
}

function requiredKeysOf(
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
): RequiredKeys | null {
  const { migrator } = proxy.router;
  if (migrator === null) return null;
  const required = new RequiredKeys(migrator, client.caller.profile.db, proxy).add(command, args);
  if (command.entry.name !== 'exec' || client.transaction?.abort !== null) return required;
  for (const it of client.transaction.queue) required.add(it.command, argsOf(it.frame));
  return required;
}

/** The ledger does not know of a key's arrival, so a replica of its new home may still lack it. */
function onMaster<T>(required: RequiredKeys | null, { caller }: Client, handle: () => T): T {
  if (!required?.hasMovingKeys || caller.needsMaster) return handle();
  const { needsMaster } = caller;
  caller.needsMaster = true;
  try {
    return handle();
  } finally {
    caller.needsMaster = needsMaster;
  }
}

export function admit(
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
  handle: () => void | Promise<void>,
): void | Promise<void> {
  const { router } = proxy;
  const required = requiredKeysOf(command, args, client, proxy);
  const run = (): void | Promise<void> =>
    command.access === 'read' ? onMaster(required, client, handle) : handle();
  const arrival = required?.arrival ?? null;
  if (arrival === null) return run();
  fetchAhead(client.upcoming, client.caller.profile.db, proxy);
  return refusalAfter(arrival, client.caller, router).then(async (failure) => {
    while (proxy.router !== router && !client.isIdle) await sleep(1);
    if (client.isClosed) return;
    if (failure === ABANDONED) return refuse(args, client, failure);
    if (proxy.router === router) return failure === null ? run() : refuse(args, client, failure);
    switchToCurrentLayout(client, proxy);
    return admit(command, args, client, proxy, handle);
  });
}
