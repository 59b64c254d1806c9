// The proxy stops taking clients before they use up its file descriptors.

import { describe, expect, it } from 'vitest';
import { proxyWithLowFileLimit, DESCRIPTORS } from './low-file-limit.js';

describe.runIf(process.platform === 'linux')('under a low limit on open files', () => {
  it('refuses clients while it still has room to reach a restarted master', async () => {
    const { child, connect, crowd, node } = await proxyWithLowFileLimit();
    const bystander = await connect();
    const clients = await crowd(DESCRIPTORS);
    const replies = await Promise.all(
      clients.map((client) => client.raw('PING').catch(() => 'reset')),
    );
    expect(replies).toContain('+PONG\r\n');
    expect(replies).toContain('-ERR max number of clients reached\r\n');
    expect(child.output()).toContain('the limit on open files');
    await node.restart();
    await expect.poll(() => bystander.call('SET', 'key', 1)).toBe('OK');
    for (const client of clients) client.close();
    await expect.poll(async () => (await connect()).call('GET', 'key')).toBe('1');
  });
});
