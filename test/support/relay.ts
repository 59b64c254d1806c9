// TCP relays that stand in front of a real server, and cause the faults that it cannot be told to.

import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { formatAddress, type Address } from '../../src/io/address.js';
import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { bulk, command } from '../../src/resp/encode.js';
import { requestsIn } from '../../src/resp/request-scanner.js';
import { onEachFrame } from './connection.js';

/**
 * Opens a relay that lasts for the current test, and returns its address. `forward` is called for
 * each new connection, and must pass the data on in both directions.
 */
export async function openRelay(
  atTestEnd: TestContext['onTestFinished'],
  target: Address,
  forward: (clientSide: Socket, serverSide: Socket) => void,
): Promise<Address> {
  const sockets: Socket[] = [];
  const server = createServer({ noDelay: true }, (clientSide) => {
    const serverSide = connect({ ...target, noDelay: true });
    sockets.push(clientSide, serverSide);
    forward(clientSide, serverSide);
    clientSide.on('error', () => {}).on('close', () => serverSide.destroy());
    serverSide.on('error', () => {}).on('close', () => clientSide.destroy());
  });
  await once(server.listen(0, target.host), 'listening');
  atTestEnd(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { host: target.host, port: (server.address() as AddressInfo).port };
}

/** Drops every reply on a link once it has sent `word`, so that a write runs but is not answered. */
export async function openMutingRelay(test: TestContext, node: Address, word: string) {
  const muted = new Set<Socket>();
  const address = await openRelay(test.onTestFinished, node, (clientSide, serverSide) => {
    clientSide.on('data', (chunk: Buffer) => {
      if (chunk.includes(word)) muted.add(clientSide);
      serverSide.write(chunk);
    });
    serverSide.on('data', (chunk: Buffer) => {
      if (!muted.has(clientSide)) clientSide.write(chunk);
    });
  });
  return {
    address,
    cutMutedLinks() {
      for (const socket of muted) socket.destroy();
    },
  };
}

/** Holds back what the first link to send `pattern` sends, from that write until `open` is called. */
export async function openHoldingRelay(node: LocalNode, pattern: RegExp) {
  let held: (() => void)[] | null = null;
  let isOpen = false;
  const address = await openRelay(onTestFinished, node.address, (clientSide, serverSide) => {
    let isCaught = false;
    serverSide.pipe(clientSide);
    clientSide.on('data', (chunk: Buffer) => {
      if (held === null && pattern.test(chunk.toString('latin1'))) [held, isCaught] = [[], true];
      if (isCaught && !isOpen) held!.push(() => serverSide.write(chunk));
      else serverSide.write(chunk);
    });
  });
  return {
    address,
    /** Waits until some link has sent the pattern. */
    reached: () => expect.poll(() => held, { timeout: 50_000 }).not.toBeNull(),
    open() {
      isOpen = true;
      for (const send of held ?? []) send();
    },
  };
}

export const FAKE_REPLY_WORD = 'forged';

/** Answers each command that contains `word` with `fakeReply`, and returns its own `host:port`. */
export async function openFakeReplyRelay(
  node: Address,
  fakeReply: string,
  word = FAKE_REPLY_WORD,
): Promise<string> {
  // The node runs an ECHO in place of the command, so the fake reply keeps its place in the order.
  const echo = command(['ECHO', FAKE_REPLY_WORD]);
  const echoed = bulk(FAKE_REPLY_WORD).toString();
  const address = await openRelay(onTestFinished, node, (clientSide, serverSide) => {
    clientSide.on('data', (chunk: Buffer) => {
      if (!chunk.includes(word)) return void serverSide.write(chunk);
      const frames = Array.from(requestsIn(chunk), ({ frame }) =>
        frame.includes(word) ? echo : frame,
      );
      serverSide.write(Buffer.concat(frames));
    });
    serverSide.on('data', (chunk: Buffer) => {
      const text = chunk.toString('latin1').replaceAll(echoed, () => fakeReply);
      clientSide.write(text, 'latin1');
    });
  });
  return formatAddress(address);
}

const EVENT = '*3\r\n$7\r\nmessage\r\n';
const SUBSCRIBED = '*3\r\n$9\r\nsubscribe\r\n';

/** Drops every event that a sentinel publishes, and passes its replies on. */
export async function openEventDroppingRelay(sentinel: Address) {
  const subscribers = new Set<Socket>();
  const silenced = new Set<Socket>();
  let lostEvents = 0;
  const address = await openRelay(onTestFinished, sentinel, (clientSide, serverSide) => {
    clientSide.pipe(serverSide);
    onEachFrame(serverSide, (frame) => {
      if (frame.includes(SUBSCRIBED)) subscribers.add(clientSide);
      if (frame.includes(EVENT)) lostEvents++;
      else if (!silenced.has(clientSide)) clientSide.write(frame);
    });
  });
  return {
    name: formatAddress(address),
    lostEvents: () => lostEvents,
    /** Counts the subscriptions that are open and still get replies. */
    subscriptions: () => [...subscribers].filter((it) => !it.destroyed && !silenced.has(it)).length,
    /** Leaves the present subscriptions open, but sends them nothing more. */
    silenceSubscriptions: () => subscribers.forEach((client) => silenced.add(client)),
  };
}
