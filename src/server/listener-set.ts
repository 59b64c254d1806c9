// Opens `listen` and each of `listeners`, and tells each client which of them it came through.

import type { ListenerSettings } from '../config/listener-entry.js';
import type { Settings } from '../config/settings.js';
import type { ClientSocket } from '../io/client-socket.js';
import type { Logger } from '../log.js';
import type { BindOptions } from './bind.js';
import { listen, type Listener } from './listener.js';

/**
 * Returns the listeners in the order of the settings, with that of `listen` first. As each one
 * opens, its settings are added to `bound`, with its real port.
 */
export async function listenOnAll(
  settings: Settings,
  binding: BindOptions,
  log: Logger,
  bound: ListenerSettings[],
  accept: (socket: ClientSocket, listener: ListenerSettings) => void,
): Promise<Listener[]> {
  const all: ListenerSettings[] = [
    { listen: settings.listen, mode: 'standalone' },
    ...settings.listeners,
  ];
  const opened: Listener[] = [];
  try {
    for (const [n, given] of all.entries()) {
      // A `backend.db` other than 0 keeps the clients of every listener to that database, and
      // a cluster has only one in any case.
      const hasOneDatabase = settings.backend.db !== 0 || given.mode === 'cluster';
      const own = { ...given, db: given.db ?? (hasOneDatabase ? settings.backend.db : undefined) };
      const flag = n === 0 ? '--listen' : `listeners[${n - 1}].listen`;
      opened.push(
        await listen(own.listen, flag, binding, settings, log, (socket) => accept(socket, own)),
      );
      own.listen = opened[n]!.address;
      bound.push(own);
    }
  } catch (error) {
    for (const listener of opened) listener.close();
    throw error;
  }
  return opened;
}
