// The stage that, during a reshard, makes a command wait until its keys are on their new shards.

import { setTimeout as sleep } from 'node:timers/promises';
import { invariant } from '../../io/invariant.js';
import type { Args } from '../../resp/args.js';
import { argsOf } from '../../resp/request-scanner.js';
import { ABANDONED } from '../../shard/errors.js';
import { fetchAhead, RequiredKeys } from '../reroute/required-keys.js';
import { switchToCurrentLayout } from '../reroute/switch-layout.js';
import { waitForArrival } from '../reroute/wait-for-keys.js';
import type { Client, Command, Dispatched, ProxyContext } from '../routing/context.js';
import { refuse } from '../routing/transaction-queue.js';
import { countCommand, type Stage } from './stage.js';

function requiredKeysOf(
  command: Command,
  args: Args,
  client: Client,
  proxy: ProxyContext,
): RequiredKeys | null {
  const { migrator } = proxy.router;
  if (migrator === null) return null;
  const required = new RequiredKeys(migrator, client, proxy).add(command, args);
  if (command.entry.name !== 'exec' || client.transaction?.abort !== null) return required;
  for (const it of client.transaction.queue) required.add(it.command, argsOf(it.frame));
  return required;
}

/**
 * Sends the reads in `run` to masters. A shard's write offsets do not cover the arrival of a moved
 * key, so a replica of the new shard may still lack it.
 */
function withoutReplicas<T>({ caller }: Client, run: () => T): T {
  const { needsMaster } = caller;
  caller.needsMaster = true;
  try {
    return run();
  } finally {
    caller.needsMaster = needsMaster;
  }
}

export const movingKeys: Stage = {
  appliesToPlainCommands: (_client, { router }) => router.isResharding,
  run(command, args, client, proxy, next) {
    const { router } = proxy;
    const required = requiredKeysOf(command, args, client, proxy);
    if (required === null) return next(command, args, client, proxy);
    const goOn = (): Dispatched =>
      command.access === 'read' && required.hasMovingKeys
        ? withoutReplicas(client, () => next(command, args, client, proxy))
        : next(command, args, client, proxy);
    const { arrival } = required;
    if (arrival === null) return goOn();

    fetchAhead(client.upcomingInput, client, proxy);
    return waitForArrival(arrival, client.caller, router).then(async (failure) => {
      while (proxy.router !== router && !client.isIdle) await sleep(1);
      if (client.isClosed) return;
      const isSameLayout = proxy.router === router;
      if (failure === ABANDONED || (failure !== null && isSameLayout)) {
        countCommand(command, args, client, proxy);
        return refuse(args, client, failure);
      }
      if (!isSameLayout) switchToCurrentLayout(client, proxy);
      const outcome = isSameLayout ? goOn() : movingKeys.run(command, args, client, proxy, next);
      invariant(outcome !== false, 'no stage after movingKeys makes a command wait for its turn');
      await outcome;
    });
  },
};
