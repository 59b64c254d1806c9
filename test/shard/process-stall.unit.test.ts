// After a stall, writes wait until the sockets have been read, however long that takes.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { PROCESS_STALL_MS } from '../../src/shard/fence-timing.js';
import { isCatchingUp } from '../../src/shard/process-stall.js';

const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

it('catches up for two turns, even if they are slow', async () => {
  block(PROCESS_STALL_MS + 50);
  expect(isCatchingUp()).toBe(true);
  block(50);
  await nextTurn();
  expect(isCatchingUp()).toBe(true);
  await expect.poll(isCatchingUp).toBe(false);
});
