// Adds the proxy's own errors to the masters' figures in INFO, and resets all of its own figures
// with CONFIG RESETSTAT.

import type { Handler, Planner, ProxyContext } from '../routing/context.js';
import type { OwnErrors } from '../services/own-errors.js';
import { everyShard } from './every-shard.js';
import type { Sections } from './info-merge.js';
import { changeFleet } from './node-commands.js';

/**
 * `isWanted` says whether the client asked for a section. The proxy's errors are shown even if no
 * master has answered, since that is when they matter most.
 */
export function addOwnErrors(
  sections: Sections,
  { total, byCode }: OwnErrors,
  isWanted: (title: string) => boolean,
): void {
  if (isWanted('Stats')) {
    const stats = sections.get('Stats') ?? new Map<string, string>();
    stats.set('total_error_replies', String(Number(stats.get('total_error_replies') ?? 0) + total));
    sections.set('Stats', stats);
  }
  if (!isWanted('Errorstats')) return;
  const fields = new Map(sections.get('Errorstats'));
  for (const [code, count] of byCode) {
    const name = `errorstat_${code}`;
    const ofMasters = Number(/^count=(\d+)/.exec(fields.get(name) ?? '')?.[1] ?? 0);
    fields.set(name, `count=${ofMasters + count}`);
  }
  sections.set('Errorstats', new Map([...fields].sort(([a], [b]) => (a < b ? -1 : 1))));
}

function resetOwnStats({ ownErrors, ownCalls, catalog }: ProxyContext): void {
  ownErrors.reset();
  ownCalls.reset(catalog.table.commands);
}

export const resetStats: Handler = (command, args, client, proxy) => {
  resetOwnStats(proxy);
  return changeFleet(command, args, client, proxy);
};

/** Plans CONFIG RESETSTAT inside a transaction. */
export const planResetStats: Planner = (command, args, client, proxy, db) => {
  const plan = everyShard()(command, args, client, proxy, db);
  return Buffer.isBuffer(plan) ? plan : { ...plan, onSend: () => resetOwnStats(proxy) };
};
