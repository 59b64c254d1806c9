// Closes a stopping proxy's clients, so that each command either has its reply or has not run.

import { setTimeout as sleep } from 'node:timers/promises';
import type { ProxyContext } from '../commands/routing/context.js';
import { MOVING_MS } from '../commands/services/maintenance-notifier.js';
import type { Logger } from '../log.js';
import type { Session } from './session.js';

/**
 * Once `shutdown.timeoutMs` has passed, clients get this long to receive the errors for their
 * unanswered commands.
 */
const LAST_REPLIES_MS = 100;

async function waitUntil(deadline: number, isDone: () => boolean): Promise<void> {
  while (!isDone() && performance.now() < deadline) await sleep(5);
}

function drain(session: Session): void {
  session.noteClosing('shutdown', 'the proxy is stopping');
  session.drain();
}

/** A session leaves `sessions` when it has closed. */
export async function closeSessions(
  sessions: ReadonlyMap<number, Session>,
  proxy: ProxyContext,
  log: Logger,
): Promise<void> {
  const startedAt = performance.now();
  const { timeoutMs } = proxy.settings.shutdown;
  const areAllClosed = (): boolean => sessions.size === 0;
  if (areAllClosed()) return;
  log.info({ clients: sessions.size }, 'closing clients for shutdown');

  // A client that has been asked to reconnect is served while it does.
  const told = timeoutMs >= 2 * MOVING_MS ? proxy.maintenance.announceStop() : new Set();
  const moving = [...sessions.values()].filter((it) => told.has(it));
  for (const session of sessions.values()) if (!told.has(session)) drain(session);
  await waitUntil(startedAt + MOVING_MS, () => moving.every(({ isClosed }) => isClosed));
  for (const session of moving) drain(session);

  await waitUntil(startedAt + timeoutMs, areAllClosed);
  if (areAllClosed()) return;
  log.warn({ clients: sessions.size }, 'closing clients unanswered');
  for (const session of sessions.values()) session.quit();
  for (const shard of proxy.router.shards) shard.giveUp();
  await waitUntil(performance.now() + LAST_REPLIES_MS, areAllClosed);
  for (const session of sessions.values()) session.destroy();
}
