// Tests the limits on one request: its size, its arguments and an inline line.

import { expect, it, onTestFinished, vi } from 'vitest';
import { RequestScanner } from '../../../src/resp/request-scanner.js';
import { clientField, KIB, MIB, limitedProxiesOnSharedFleet } from './limited-proxy.js';

const setUp = limitedProxiesOnSharedFleet();
const limits = { requestBytes: 4 * KIB, arguments: 8, inlineBytes: 64 };
const TOO_LARGE = 'request is larger than limits.requestBytes (4096)';

it.each([
  ['one argument past requestBytes', '*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$5000\r\n', TOO_LARGE],
  [
    'arguments that add up past requestBytes',
    `*3\r\n$3\r\nSET\r\n$3000\r\n${'k'.repeat(3000)}\r\n$3000\r\n`,
    TOO_LARGE,
  ],
  ['too many arguments', '*9\r\n', 'invalid multibulk length: limits.arguments is 8'],
  [
    'too many inline arguments',
    'DEL a b c d e f g h\r\n',
    'invalid multibulk length: limits.arguments is 8',
  ],
  ['an unfinished line past inlineBytes', 'x'.repeat(65), 'too big inline request'],
  ['a whole line past inlineBytes', `ECHO ${'x'.repeat(64)}\r\n`, 'too big inline request'],
])('answers what came before %s, then refuses it and hangs up', async (_, bytes, cause) => {
  const { client, expectOthersServed } = await setUp({ limits });
  client.socket.write(`INCR before\r\n${bytes}`);
  expect(await client.next()).toBe(1);
  expect(await client.next()).toEqual({ message: `ERR Protocol error: ${cause}` });
  await client.closed;
  await expectOthersServed();
});

it('serves requests that are just within each limit', async () => {
  const { client } = await setUp({ limits });
  expect(await client.call('SET', 'k', Buffer.alloc(4 * KIB - 32))).toBe('OK');
  expect(await client.call('DEL', ...'abcdefk')).toBe(1);
  client.socket.write(`ECHO ${'x'.repeat(57)}\r\n`);
  expect(await client.next()).toBe('x'.repeat(57));
});

it('aborts a transaction whose commands add up past requestBytes', async () => {
  const { client, expectOthersServed } = await setUp({ limits });
  const write = ['APPEND', 'k', 'v'.repeat(3 * KIB)];
  expect(await client.pipeline([['MULTI'], write, write, ['EXEC'], ['EXISTS', 'k']])).toEqual([
    'OK',
    'QUEUED',
    { message: 'ERR the transaction is larger than limits.requestBytes (4096)' },
    { message: expect.stringMatching(/^EXECABORT/) },
    0,
  ]);
  await expectOthersServed();
});

it.each([
  ['a value', `*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$${500 * MIB}\r\n`],
  ['a list of arguments', '*2000000000\r\n$3\r\nDEL\r\n$9\r\n'],
])('allocates nothing for the declared length of %s', (_, header) => {
  const spies = (['alloc', 'allocUnsafe', 'allocUnsafeSlow'] as const).map((name) =>
    vi.spyOn(Buffer, name),
  );
  onTestFinished(() => void vi.restoreAllMocks());
  const scanner = new RequestScanner();
  for (const piece of [header, 'some', 'more']) {
    scanner.feed(Buffer.from(piece));
    expect(scanner.next()).toBe(false);
  }
  const sizes = spies.flatMap((spy) => spy.mock.calls.map(([size]) => size));
  expect(Math.max(...sizes)).toBeLessThan(4 * header.length);
  expect(scanner.args.edges.length).toBeLessThanOrEqual(4);
});

it('does not count declared lengths against totalBufferBytes', async () => {
  const { proxy, bystander, expectOthersServed } = await setUp({
    limits: { totalBufferBytes: MIB },
  });
  const header = `*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$${2 * MIB}\r\n`;
  const clients = await Promise.all([0, 1, 2].map(() => proxy.connect()));
  for (const [n, client] of clients.entries()) {
    await client.call('CLIENT', 'SETNAME', `slow${n}`);
    client.socket.write(header);
    await expect.poll(() => clientField(bystander, `slow${n}`, 'qbuf')).toBe(header.length);
  }
  await expectOthersServed();
  for (const client of clients) {
    client.socket.write(`${'v'.repeat(2 * MIB)}\r\n`);
    expect(await client.next()).toBe('OK');
  }
});
