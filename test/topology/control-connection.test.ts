// The proxy's control client and the operator commands' ioredis client keep the same promises.

import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import type { Address } from '../../src/io/address.js';
import { startNode, type StandaloneNode } from '../../src/operations/local-fleet/fleet.js';
import { OperatorClient } from '../../src/operations/operator-client.js';
import { ControlClient } from '../../src/topology/control-client.js';
import { CredentialsError, ReplyError } from '../../src/topology/control-connection.js';
import { openRelay } from '../support/relay.js';

let node: StandaloneNode;
beforeAll(async () => {
  node = await startNode();
});
afterAll(() => node.stop());

describe.each([ControlClient, OperatorClient].map((it) => [it.name, it] as const))(
  '%s',
  (_, Client) => {
    async function open(address: Address, options: object = {}) {
      const client = new Client(address, { tls: false, timeoutMs: 10_000, ...options });
      onTestFinished(() => client.close());
      await client.open();
      return client;
    }

    /** Opens a client whose ECHO is answered with `reply`, in place of Redis's own answer. */
    async function answering(reply: string | Buffer, options?: object) {
      const relay = await openRelay(onTestFinished, node.address, (near, far) => {
        near.on('data', (chunk: Buffer) =>
          chunk.includes('ECHO') ? near.write(reply) : far.write(chunk),
        );
        far.pipe(near);
      });
      return open(relay, options);
    }

    it('sends only the login and the commands that it is given', async () => {
      await node.call('ACL', 'SETUSER', 'bare', 'reset', 'on', '>secret', '+echo');
      let sent = '';
      const relay = await openRelay(onTestFinished, node.address, (near, far) => {
        near.on('data', (chunk: Buffer) => (sent += chunk.toString()));
        near.pipe(far).pipe(near);
      });
      const client = await open(relay, { username: 'bare', password: 'secret' });
      expect(await client.call('ECHO', 'hi')).toBe('hi');
      expect(sent.match(/^\w+/gm)).toEqual(['AUTH', 'bare', 'secret', 'ECHO', 'hi']);
    });

    it('neither reconnects nor resends a command whose reply was lost', async () => {
      await node.call('DEL', 'count');
      let connections = 0;
      const relay = await openRelay(onTestFinished, node.address, (near, far) => {
        connections++;
        near.pipe(far);
        far.on('data', (chunk: Buffer) => (chunk.includes(':1') ? near.end() : near.write(chunk)));
      });
      const client = await open(relay);
      await expect(client.call('INCR', 'count')).rejects.toThrow('the connection was closed');
      await new Promise((resolve) => setTimeout(resolve, 500));
      await expect(client.call('INCR', 'count')).rejects.toThrow('the connection was closed');
      expect([connections, await node.call('GET', 'count')]).toEqual([1, '1']);
    });

    it('tells an error reply and wrong credentials from a failure', async () => {
      const client = await open(node.address);
      await expect(client.call('NOSUCH')).rejects.toThrow(ReplyError);
      expect(await client.call('EVAL', "return {1, 'é', false, {}}", 0)).toEqual([
        1,
        'é',
        null,
        [],
      ]);
      await expect(open(node.address, { password: 'wrong' })).rejects.toThrow(CredentialsError);
    });

    it('closes when a reply is late', async () => {
      const client = await answering('', { timeoutMs: 1000 });
      await expect(client.call('ECHO', '')).rejects.toThrow('no reply within 1000 ms');
      expect(client.isClosed).toBe(true);
    });

    it('reads a reply that is large, or 1,000 lists deep', async () => {
      const text = 'é'.repeat(1_000_000);
      expect((await (await open(node.address)).call('ECHO', text)) === text).toBe(true);
      const client = await answering(`${'*1\r\n'.repeat(1000)}:7\r\n`);
      expect(((await client.call('ECHO', '')) as unknown[]).flat(Infinity)).toEqual([7]);
    });

    it.each([
      ['too large', () => `$99999999\r\n${'x'.repeat(65 * 1024 * 1024)}`, /limits\.replyBytes/],
      ['too deep', () => `${'*1\r\n'.repeat(1001)}:7\r\n`, /limits\.replyDepth/],
      ['far too deep', () => `${'*1\r\n'.repeat(100_000)}:7\r\n`, /limits\.replyDepth/],
      ['not RESP', () => 'HTTP/1.1 400 Bad Request\r\n', /unexpected byte 0x48/],
    ])('closes on a reply that is %s', async (_, reply, reason) => {
      const client = await answering(reply());
      await expect(client.call('ECHO', '')).rejects.toThrow(reason);
      expect(client.isClosed).toBe(true);
    });

    it('closes on a reply that no command asked for', async () => {
      const client = await answering('+OK\r\n$-1\r\n');
      await client.call('ECHO', '').catch(() => {});
      await expect(client.call('PING')).rejects.toThrow('a reply that no command asked for');
    });
  },
);
