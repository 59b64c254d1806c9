// A TCP relay in front of a node, for the one thing Redis won't do: run a write and not answer it.

import type { Socket } from 'node:net';
import type { TestContext } from 'vitest';
import type { Address } from '../../src/io/address.js';
import { openRelay } from '../support/relay.js';

/** A link gets no more replies once it has carried `marker`. */
export async function startRelay({ onTestFinished }: TestContext, node: Address, marker: string) {
  const muted = new Set<Socket>();
  const address = await openRelay(onTestFinished, node, (near, far) => {
    near.on('data', (chunk: Buffer) => {
      if (chunk.includes(marker)) muted.add(near);
      far.write(chunk);
    });
    far.on('data', (chunk: Buffer) => void (muted.has(near) || near.write(chunk)));
  });
  return {
    address,
    cutMutedLinks() {
      for (const socket of muted) socket.destroy();
    },
  };
}
