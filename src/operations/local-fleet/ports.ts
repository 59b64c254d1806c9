// Reserves loopback ports, so that fleets in different processes never choose the same one.

import { randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

// This range is below every system's ephemeral ports, so that an outgoing connection cannot take a
// dead node's port. It is also below Sentinel's default port, 26379.
const FIRST_PORT = 12_000;
const LAST_PORT = 26_000;
const ATTEMPTS = 200;
/** Before Redis 7, a cluster node's bus port is always this far above its client port. */
const BUS_OFFSET = 10_000;

export interface ReservedPort {
  readonly port: number;
  release(): void;
}

/** Finds a free TCP port. With `hasBus`, the port of its cluster bus is reserved along with it. */
export async function reservePort(host: string, hasBus = false): Promise<ReservedPort> {
  const last = hasBus ? LAST_PORT - BUS_OFFSET : LAST_PORT;
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(FIRST_PORT, last);
    const locks: Socket[] = [];
    const release = (): void => locks.forEach((held) => held.close());
    try {
      for (const each of hasBus ? [port, port + BUS_OFFSET] : [port]) {
        locks.push(await lock(host, each));
      }
      return { port, release };
    } catch (error) {
      release();
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    }
  }
  throw new Error(`found no free port on ${host} between ${FIRST_PORT} and ${last}`);
}

/**
 * Reserves a free TCP port by binding the UDP port of the same number. Other fleets then skip the
 * port even while its server is down, and the kernel releases it however this process ends.
 */
async function lock(host: string, port: number): Promise<Socket> {
  const held = createSocket('udp4').unref();
  const probe = createServer((socket) => socket.destroy());
  try {
    await once(held.bind(port, '127.0.0.1'), 'listening');
    await once(probe.listen(port, host), 'listening');
    await once(probe.close(), 'close');
    return held;
  } catch (error) {
    held.close();
    throw error;
  }
}
