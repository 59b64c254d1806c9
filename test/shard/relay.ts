// A TCP relay in front of a node, for the one thing Redis won't do: run a write and not answer it.

import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import type { TestContext } from 'vitest';
import type { Address } from '../../src/io/address.js';

/** A link gets no more replies once it has carried `marker`. */
export async function startRelay({ onTestFinished }: TestContext, node: Address, marker: string) {
  const sockets: Socket[] = [];
  const muted = new Set<Socket>();
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...node, noDelay: true });
    sockets.push(near, far);
    near.on('data', (chunk: Buffer) => {
      if (chunk.includes(marker)) muted.add(near);
      far.write(chunk);
    });
    far.on('data', (chunk: Buffer) => void (muted.has(near) || near.write(chunk)));
    near.on('error', () => {}).on('close', () => far.destroy());
    far.on('error', () => {}).on('close', () => near.destroy());
  });
  await once(server.listen(0, node.host), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    address: { host: node.host, port: (server.address() as AddressInfo).port },
    cutMutedLinks() {
      for (const socket of muted) socket.destroy();
    },
  };
}
