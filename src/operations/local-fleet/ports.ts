// Reserves loopback ports, so that fleets in different processes never choose the same one.

import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

// Below every system's ephemeral range, where an outgoing connection could take a dead node's
// port, and below Sentinel's default of 26379.
const FIRST_PORT = 12_000;
const LAST_PORT = 26_000;
const ATTEMPTS = 200;

export interface ReservedPort {
  readonly port: number;
  release(): void;
}

/**
 * Finds a free TCP port and holds the UDP port of the same number as a lock. Other fleets respect
 * it while nothing listens, and the kernel releases it however this process ends.
 */
export async function reservePort(host: string): Promise<ReservedPort> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(FIRST_PORT, LAST_PORT);
    const lock = createSocket('udp4').unref();
    const probe = createServer((socket) => socket.destroy());
    try {
      await once(lock.bind(port, '127.0.0.1'), 'listening');
      await once(probe.listen(port, host), 'listening');
      await once(probe.close(), 'close');
      return { port, release: () => void lock.close() };
    } catch (error) {
      lock.close();
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    }
  }
  throw new Error(`found no free port on ${host} between ${FIRST_PORT} and ${LAST_PORT}`);
}
