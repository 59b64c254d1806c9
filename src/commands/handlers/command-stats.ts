// Counts the commands that the proxy answers itself, and puts those counts into INFO commandstats.

import type { Handler, ProxyContext } from '../routing/context.js';
import type { Section } from './info-merge.js';

/**
 * Makes a handler count its calls, its failures and its time. As in Redis, a call counts once it
 * has ended, and the time that it spent waiting is left out.
 */
export function counted(handle: Handler): Handler {
  return (command, args, client, proxy) => {
    client.hasFailed = false;
    const startedAt = performance.now();
    const outcome = handle(command, args, client, proxy);
    const micros = 1000 * (performance.now() - startedAt);
    const count = (): void => {
      const counts = proxy.ownCalls.of(command.entry.name);
      counts.calls++;
      counts.micros += micros;
      if (client.hasFailed) counts.failures++;
    };
    // The caller gets the handler's own promise, and so deals with its rejection.
    if (outcome instanceof Promise) outcome.then(count, count);
    else count();
    return outcome;
  };
}

function figureIn(line: string | undefined, name: string): number {
  return Number(new RegExp(`(?:^|,)${name}=(\\d+)`).exec(line ?? '')?.[1] ?? 0);
}

/** Adds to the figures in a command's line. A command gets no line while they are all zero. */
function addTo(
  commandStats: Section,
  name: string,
  { calls = 0, micros = 0, rejections = 0, failures = 0 },
): void {
  if (calls + rejections + failures === 0) return;
  const line = commandStats.get(`cmdstat_${name}`);
  const allCalls = figureIn(line, 'calls') + calls;
  const usec = figureIn(line, 'usec') + Math.round(micros);
  const figures = [
    `calls=${allCalls}`,
    `usec=${usec}`,
    `usec_per_call=${(allCalls === 0 ? 0 : usec / allCalls).toFixed(2)}`,
    `rejected_calls=${figureIn(line, 'rejected_calls') + rejections}`,
    `failed_calls=${figureIn(line, 'failed_calls') + failures}`,
  ];
  // A newer server may have further figures after these.
  const others = line?.split(',').slice(figures.length) ?? [];
  commandStats.set(`cmdstat_${name}`, [...figures, ...others].join(','));
}

/**
 * Replaces the masters' lines for the commands that the proxy answers itself, and adds the proxy's
 * rejections to the lines of all commands.
 */
export function addOwnCalls(
  commandStats: Section,
  { catalog, ownCalls, ownErrors }: ProxyContext,
): void {
  for (const command of catalog.table.commands) {
    if (!command.isOwn) continue;
    const { name } = command.entry;
    const ofMasters = commandStats.get(`cmdstat_${name}`);
    commandStats.delete(`cmdstat_${name}`);
    if (!command.isPlain) continue;
    // PING and ECHO are plain, so they are not `counted`. In a transaction they run on a master,
    // which then counts their failures.
    const failures = figureIn(ofMasters, 'failed_calls');
    addTo(commandStats, name, { calls: ownCalls.sentSinceReset(command), failures });
  }
  for (const [name, counts] of ownCalls.byCommand) addTo(commandStats, name, counts);
  for (const [name, rejections] of ownErrors.rejectedByCommand)
    addTo(commandStats, name, { rejections });
}
