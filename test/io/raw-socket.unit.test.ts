// A socket carries the same bytes when it bypasses Node's streams as when it has to use them.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { BufferPool } from '../../src/io/buffers.js';
import { StreamSocket, type ClientSocket } from '../../src/io/client-socket.js';
import { acceptRawSockets, RawWriter } from '../../src/io/raw-socket.js';
import { SocketOutput } from '../../src/io/socket-output.js';

async function pair(isRaw: boolean, nextBuffer = (): Buffer | null => null) {
  let accept!: (socket: ClientSocket) => void;
  const accepted = new Promise<ClientSocket>((resolve) => (accept = resolve));
  const server = createServer({ allowHalfOpen: true }, (it) => accept(new StreamSocket(it)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const binding = vi.spyOn(process, 'binding');
  if (!isRaw) binding.mockReturnValueOnce({});
  acceptRawSockets(server, 60, accept);
  binding.mockRestore();

  const far = connect({ port, host: '127.0.0.1', allowHalfOpen: true });
  const [near] = await Promise.all([accepted, once(far, 'connect')]);
  const chunks: Buffer[] = [];
  const events: string[] = [];
  near.start({
    onRead(bytes, length) {
      chunks.push(Buffer.from(bytes.subarray(0, length)));
      return nextBuffer();
    },
    onEnd: () => events.push('end'),
    onDrain: () => events.push('drain'),
    onClose: () => events.push('close'),
  });
  onTestFinished(() => {
    near.destroy();
    far.destroy();
    server.close();
  });
  return { near, far, chunks, events };
}

describe.each([
  ["with Node's private API", true],
  ['without it', false],
])('%s', (_, isRaw) => {
  it('knows both addresses', async () => {
    const { near, far } = await pair(isRaw);
    expect(near instanceof StreamSocket).toBe(!isRaw);
    expect(near.remoteAddress).toEqual({ host: '127.0.0.1', port: far.localPort });
    expect(near.localAddress).toEqual({ host: '127.0.0.1', port: far.remotePort });
  });

  it('reads every byte, whichever buffers it is offered, and can still write after the end', async () => {
    let reads = 0;
    const { near, far, chunks, events } = await pair(isRaw, () =>
      ++reads % 3 === 0 ? null : Buffer.alloc(1000),
    );
    const sent = randomBytes(300_000);
    far.end(sent);
    await expect.poll(() => events).toEqual(['end']);
    expect(Buffer.concat(chunks).equals(sent)).toBe(true);
    near.enqueue(Buffer.from('bye'));
    near.closeSoon();
    expect(String(await far.toArray())).toBe('bye');
    await expect.poll(() => events).toEqual(['end', 'close']);
  });

  it('reads nothing while it is paused', async () => {
    const { near, far, chunks } = await pair(isRaw);
    near.pause();
    far.write('x');
    await sleep(50);
    expect(chunks).toEqual([]);
    near.resume();
    await expect.poll(() => String(chunks)).toBe('x');
  });

  it('writes in order to a reader that falls behind, and goes on reading', async () => {
    const { near, far, chunks, events } = await pair(isRaw);
    const output = new SocketOutput(near, new BufferPool(4096, 1));
    const sent = randomBytes(16_000_000);
    for (let at = 0; at < sent.length; at += 1000) output.append(sent, at, at + 1000);
    output.flush();
    expect(near.queuedBytes).toBeGreaterThan(0);
    far.write('more');
    await expect.poll(() => String(chunks)).toBe('more');
    near.closeSoon();
    expect(Buffer.concat(await far.toArray()).equals(sent)).toBe(true);
    await expect.poll(() => events).toContain('close');
  });

  it('closes once when the peer resets it, and then writes nothing', async () => {
    const { near, far, events } = await pair(isRaw);
    far.resetAndDestroy();
    await expect.poll(() => events).toEqual(['close']);
    near.destroy();
    await pair(isRaw);
    expect([near.isWritable, near.writeNow(Buffer.from('x'), 0, 1)]).toEqual([false, 0]);
    expect(events).toEqual(['close']);
  });
});

it("never writes to the descriptor of a link's socket that has closed", async () => {
  const { far } = await pair(true);
  const writer = new RawWriter(far);
  expect(writer.writeNow(Buffer.from('x'), 0, 1)).toBe(1);
  far.destroy();
  await pair(true);
  expect(writer.writeNow(Buffer.from('x'), 0, 1)).toBe(0);
});
