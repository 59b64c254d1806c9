// An exception in the proxy closes the client for which it was thrown, and no other.

import { afterEach, expect, it, vi } from 'vitest';
import { ScriptCache } from '../../../src/commands/services/script-cache.js';
import { Args } from '../../../src/resp/args.js';
import { ReplyQueue } from '../../../src/server/reply-queue.js';
import { limitedProxiesOnSharedFleet } from './limited-proxy.js';

const setUp = limitedProxiesOnSharedFleet();
afterEach(() => void vi.restoreAllMocks());

function bug(): never {
  throw new TypeError('a planted bug');
}
const LOGGED = expect.objectContaining({
  level: 50,
  err: expect.objectContaining({ message: 'a planted bug' }),
});

it.each([
  [
    'a handler',
    ['EVAL', 'return 1', 0],
    () => vi.spyOn(ScriptCache.prototype, 'add').mockImplementationOnce(bug),
  ],
  [
    'an asynchronous handler',
    ['INFO'],
    () => vi.spyOn(Args.prototype, 'rest').mockImplementationOnce(bug),
  ],
  [
    'the writing of replies',
    ['PING'],
    () => vi.spyOn(ReplyQueue.prototype, 'flush').mockImplementationOnce(bug),
  ],
])('closes only the client for which %s throws', async (_, words, plant) => {
  const { proxy, client, expectOthersServed } = await setUp();
  plant();
  await expect(client.call(...words)).rejects.toThrow('connection closed');
  expect(proxy.logs).toContainEqual(LOGGED);
  await expectOthersServed();
});

it('gives back the link of a client that a bug has closed', async () => {
  const { client, bystander } = await setUp({ limits: { borrowedLinks: 1 } });
  await client.call('WATCH', 'key');
  vi.spyOn(ScriptCache.prototype, 'add').mockImplementationOnce(bug);
  await expect(client.call('EVAL', 'return 1', 0)).rejects.toThrow('connection closed');
  await expect.poll(() => bystander.call('WATCH', 'key')).toBe('OK');
});
