// A TCP relay in front of a server, for the faults that a real one won't show on demand.

import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import type { TestContext } from 'vitest';
import type { Address } from '../../src/io/address.js';

/** `carry` passes on each connection's data: `near` is the client's end, `far` the server's. */
export async function openRelay(
  onTestFinished: TestContext['onTestFinished'],
  target: Address,
  carry: (near: Socket, far: Socket) => void,
): Promise<Address> {
  const sockets: Socket[] = [];
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...target, noDelay: true });
    sockets.push(near, far);
    carry(near, far);
    near.on('error', () => {}).on('close', () => far.destroy());
    far.on('error', () => {}).on('close', () => near.destroy());
  });
  await once(server.listen(0, target.host), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { host: target.host, port: (server.address() as AddressInfo).port };
}
