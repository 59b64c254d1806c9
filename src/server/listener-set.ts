// Opens `listen` and each of `listeners`, and tells each client which of them it came through.

import type { Socket } from 'node:net';
import type { ListenerSettings } from '../config/listener-entry.js';
import type { Settings } from '../config/settings.js';
import type { Logger } from '../log.js';
import { listen, type Listener } from './listener.js';

/** Returns the listeners in the order of the settings, with that of `listen` first. */
export async function listenOnAll(
  settings: Settings,
  log: Logger,
  accept: (socket: Socket, listener: ListenerSettings) => void,
): Promise<Listener[]> {
  const all: ListenerSettings[] = [
    { listen: settings.listen, mode: 'standalone' },
    ...settings.listeners,
  ];
  const opened: Listener[] = [];
  try {
    for (const [n, given] of all.entries()) {
      // A `backend.db` other than 0 keeps the clients of every listener to that database.
      const own = { ...given, db: given.db ?? (settings.backend.db || undefined) };
      const flag = n === 0 ? '--listen' : `listeners[${n - 1}].listen`;
      opened.push(await listen(own.listen, flag, settings, log, (socket) => accept(socket, own)));
    }
  } catch (error) {
    for (const listener of opened) listener.close();
    throw error;
  }
  return opened;
}
