// A socket carries the same bytes when it bypasses Node's streams as when it has to use them.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BufferPool } from '../../src/io/buffers.js';
import { onReads, RawWriter } from '../../src/io/raw-socket.js';
import { SocketOutput } from '../../src/io/socket-output.js';

async function pair(hidden: readonly string[] = []): Promise<[near: Socket, far: Socket]> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const far = connect((server.address() as AddressInfo).port, '127.0.0.1');
  const [near] = (await once(server, 'connection')) as [Socket];
  const handle = (near as unknown as { _handle: object })._handle;
  for (const name of hidden) Object.defineProperty(handle, name, { value: undefined });
  onTestFinished(() => {
    near.destroy();
    far.destroy();
    server.close();
  });
  return [near, far];
}

describe.each([
  ["with Node's private API", [], true],
  ['without it', ['fd', 'useUserBuffer'], false],
])('%s', (_, hidden, isRaw) => {
  it('reads every byte, and then the end', async () => {
    const [near, far] = await pair(hidden);
    const [sent, buffer] = [randomBytes(300_000), Buffer.alloc(1024)];
    const chunks: Buffer[] = [];
    const sources = new Set<boolean>();
    onReads(near, buffer, (bytes, length) => {
      sources.add(bytes === buffer);
      chunks.push(Buffer.from(bytes.subarray(0, length)));
    });
    far.end(sent);
    await once(near, 'end');
    expect(Buffer.concat(chunks).equals(sent)).toBe(true);
    expect([...sources]).toEqual([isRaw]);
  });

  it('writes in order to a reader that falls behind', async () => {
    const [near, far] = await pair(hidden);
    expect(new RawWriter(near).write(Buffer.from('x'), 1)).toBe(Number(isRaw));
    const output = new SocketOutput(near, new BufferPool(4096, 1));
    const sent = randomBytes(16_000_000);
    for (let at = 0; at < sent.length; at += 1000) output.append(sent, at, at + 1000);
    output.flush();
    expect(near.writableLength).toBeGreaterThan(0);
    near.end();
    const received = Buffer.concat(await far.toArray());
    expect(received.subarray(Number(isRaw)).equals(sent)).toBe(true);
  });
});

it('never writes to the descriptor of a socket that has closed', async () => {
  const [near] = await pair();
  const writer = new RawWriter(near);
  expect(writer.write(Buffer.from('x'), 1)).toBe(1);
  near.destroy();
  await pair();
  expect(writer.write(Buffer.from('x'), 1)).toBe(0);
});
