// Stands before a real sentinel and loses what it publishes, as no real one does on demand.

import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';
import { formatAddress, type Address } from '../../src/io/address.js';
import { Connection } from '../support/connection.js';

const EVENT = '*3\r\n$7\r\nmessage\r\n';
const SUBSCRIBED = '*3\r\n$9\r\nsubscribe\r\n';

/** It lasts for the current test. */
export async function lossyRelay(sentinel: Address) {
  const clients = new Set<Socket>();
  const subscribers = new Set<Socket>();
  const silenced = new Set<Socket>();
  let lostEvents = 0;

  async function relay(client: Socket): Promise<void> {
    const upstream = await Connection.open(sentinel);
    client.on('close', () => upstream.close()).pipe(upstream.socket);
    for (;;) {
      const frame = await upstream.nextFrame();
      if (frame.includes(SUBSCRIBED)) subscribers.add(client);
      if (frame.includes(EVENT)) lostEvents++;
      else if (!silenced.has(client)) client.write(frame);
    }
  }

  const server = createServer({ noDelay: true }, (client) => {
    clients.add(client.on('error', () => {}));
    relay(client).catch(() => client.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const client of clients) client.destroy();
  });

  return {
    name: formatAddress({ host: '127.0.0.1', port: (server.address() as AddressInfo).port }),
    lostEvents: () => lostEvents,
    /** Open subscriptions that still get replies. */
    subscriptions: () => [...subscribers].filter((it) => !it.destroyed && !silenced.has(it)).length,
    /** The present subscriptions stay open, and hear nothing more. */
    silenceSubscriptions: () => subscribers.forEach((client) => silenced.add(client)),
  };
}
