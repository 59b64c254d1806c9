// Puts a relay before each master that delays its replies, as a link between two zones would.

import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { formatAddress, type Address } from '../../../src/io/address.js';

export interface DelayedLinks {
  /** Gives the relay's address for each master's. */
  readonly addressMap: Record<string, string>;
  close(): void;
}

export async function delayLinksTo(masters: readonly Address[], ms: number): Promise<DelayedLinks> {
  const servers = masters.map((master) =>
    createServer({ noDelay: true }, (near) => {
      const far = connect({ ...master, noDelay: true });
      near.pipe(far);
      far.on('data', (chunk: Buffer) => setTimeout(() => near.write(chunk), ms));
      near.on('error', () => {}).on('close', () => far.destroy());
      far.on('error', () => {}).on('close', () => near.destroy());
    }).listen(0, master.host),
  );
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const entries = masters.map((master, n) => {
    const { port } = servers[n]!.address() as AddressInfo;
    return [formatAddress(master), formatAddress({ host: master.host, port })] as const;
  });
  return {
    addressMap: Object.fromEntries(entries),
    close: () => servers.forEach((it) => it.close()),
  };
}
