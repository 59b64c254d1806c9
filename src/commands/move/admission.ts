// Lets a client's command run in a move: once its keys are at their new homes.

import { setTimeout as sleep } from 'node:timers/promises';
import { SiteError } from '../../layout/line.js';
import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import { argsOf } from '../../resp/request-scanner.js';
import { ABANDONED, masterDown } from '../../shard/errors.js';
import { ROUTINE_WAIT_MS } from '../../shard/origin.js';
import type { Caller } from '../../shard/request.js';
import type { Client } from '../client.js';
import type { Command } from '../command.js';
import type { Layout, Scope } from '../scope.js';
import { refuse, replan } from '../shapes/transaction.js';
import { fetchAhead, Needs } from './needs.js';

/** Puts a client that has no command under way on the present layout. */
export function rejoin(client: Client, scope: Scope): void {
  client.caller.version = scope.layout.version;
  // Its link has gone with the old layout.
  if (client.watch && client.watch.epoch !== scope.layout.epoch) client.watch.isSpoilt = true;
  if (client.transaction !== null) replan(client, scope);
}

/** Resolves with null once the keys have arrived, or else with the error to reply with. */
export async function refusalAfter(
  arrival: Promise<unknown> | null,
  { origin }: Caller,
  { shards }: Layout,
): Promise<Buffer | null> {
  if (arrival === null) return null;
  const startedAt = performance.now();
  const timer = setTimeout(() => origin.owner?.watchForHangUp(), ROUTINE_WAIT_MS);
  const failure = await arrival.then(
    () => null,
    (cause: Error) =>
      cause instanceof SiteError
        ? masterDown(cause.site.context.name, `a key cannot be moved: ${cause.reason}`)
        : error(`MASTERDOWN a key cannot be moved: ${cause.message}; the command did not run`),
  );
  clearTimeout(timer);
  // Keys cannot move while either shard lacks a master, so a long wait was then one for a master.
  const wasHeld =
    performance.now() - startedAt >= ROUTINE_WAIT_MS &&
    shards.some((shard) => shard.hadOutageSince(startedAt));
  return (wasHeld || origin.hasGivenUp) && origin.abandonsWait() ? ABANDONED : failure;
}

function needsOf(command: Command, args: Args, client: Client, scope: Scope): Needs | null {
  const { arrivals } = scope.layout;
  if (arrivals === null) return null;
  const needs = new Needs(arrivals, client.caller.lane.db, scope).add(command, args);
  if (command.entry.name !== 'exec' || client.transaction?.abort !== null) return needs;
  for (const it of client.transaction.queue) needs.add(it.command, argsOf(it.frame));
  return needs;
}

/** The ledger does not know of a key's arrival, so a replica of its new home may still lack it. */
function onMaster<T>(needs: Needs | null, { caller }: Client, handle: () => T): T {
  if (!needs?.hasMovingKeys || caller.needsMaster) return handle();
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
  scope: Scope,
  handle: () => void | Promise<void>,
): void | Promise<void> {
  const { layout } = scope;
  const needs = needsOf(command, args, client, scope);
  const run = (): void | Promise<void> =>
    command.access === 'read' ? onMaster(needs, client, handle) : handle();
  const arrival = needs?.met ?? null;
  if (arrival === null) return run();
  fetchAhead(client.upcoming, client.caller.lane.db, scope);
  return refusalAfter(arrival, client.caller, layout).then(async (failure) => {
    while (scope.layout !== layout && !client.isIdle) await sleep(1);
    if (client.isClosed) return;
    if (failure === ABANDONED) return refuse(args, client, failure);
    if (scope.layout === layout) return failure === null ? run() : refuse(args, client, failure);
    rejoin(client, scope);
    return admit(command, args, client, scope, handle);
  });
}
