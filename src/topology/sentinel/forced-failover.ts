// Makes Sentinel replace a master that it still believes to be healthy. This happens once, however
// many proxies ask.
//
// SENTINEL FAILOVER holds no election. Two sentinels would each run a failover, and a request that
// came late would promote the former master again. So the request is made under a lock on that
// master, and only while every sentinel that answers names it and has no failover under way.

import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import { ControlClient, withControlClient } from '../control-client.js';
import { optionsFor, ReplyError } from '../control-connection.js';
import { FailoverLock } from '../failover-lock.js';
import { instancesIn, readView } from './view.js';

type Options = Pick<Settings, 'sentinel' | 'backend'>;

/**
 * The lock is kept this long after a request, because one that got no reply may still take effect.
 */
const LINGER_MS = 3000;

async function isIdleOn(
  sentinel: Address,
  shard: string,
  master: Address,
  options: Options,
): Promise<boolean> {
  const [state, address] = await withControlClient(sentinel, options.sentinel, (client) =>
    Promise.all(
      ['MASTER', 'GET-MASTER-ADDR-BY-NAME'].map((it) => client.call('SENTINEL', it, shard)),
    ),
  );
  const isBusy = instancesIn([state])[0]?.flags.includes('failover_in_progress') ?? false;
  return !isBusy && isSameAddress(readView(state, address, [])?.master ?? null, master);
}

/** Resolves with the sentinel that has started the failover, or with null if one had begun before. */
export async function forceFailover(
  shard: string,
  master: Address,
  sentinels: readonly Address[],
  options: Options,
): Promise<Address | null> {
  const lock = await FailoverLock.take(new ControlClient(master, optionsFor(options, 'backend')));
  let mayBeStarted = false;
  try {
    const states = await Promise.all(
      sentinels.map((it) => isIdleOn(it, shard, master, options).catch(() => null)),
    );
    if (states.includes(false)) return null;
    const refusals: string[] = [];
    for (const sentinel of sentinels.filter((_, n) => states[n])) {
      await lock.check();
      mayBeStarted = true;
      try {
        await withControlClient(sentinel, options.sentinel, (client) =>
          client.call('SENTINEL', 'FAILOVER', shard),
        );
        return sentinel;
      } catch (error) {
        if (!(error instanceof ReplyError)) throw error;
        if (error.message.startsWith('INPROG')) return null;
        mayBeStarted = false;
        refusals.push(`${formatAddress(sentinel)}: ${error.message}`);
      }
    }
    throw new Error(refusals.join('; ') || 'no sentinel answers');
  } finally {
    setTimeout(() => lock.release(), mayBeStarted ? LINGER_MS : 0);
  }
}
