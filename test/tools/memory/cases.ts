// Defines the loads that are known to make a proxy's memory grow. Each throws unless it was served
// as promised.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { command } from '../../../src/resp/encode.js';
import { roomForClients } from '../../../src/server/open-file-limit.js';
import type { ProxyProcess } from '../drill/proxy-process.js';
import { Connection } from '../../support/connection.js';
import { batches, openSocket, readReplies, write } from './bulk-traffic.js';

export interface Case {
  /** This is the size of the load at scale 1. */
  readonly size: number;
  readonly unit: string;
  readonly cap?: () => { readonly size: number; readonly cause: string };
  /** Runs the load, and may resolve with a remark on how it ended. */
  run(proxy: ProxyProcess, size: number): Promise<string | void>;
}

export const SHARDS = 4;
const MB = 1_000_000;
/** Keys repeat beyond this many, so that the nodes stay small at any scale. */
const KEYS = 1_000_000;
const AT_ONCE = 100;
/** A client goes this long without reading. That is part of its case's time. */
const NOT_READING_MS = 3000;

const setCommand = (n: number) => ['SET', `key:${n % KEYS}`, `value:${n}`];

function loopbackPorts(): number {
  const [first, last] = readFileSync('/proc/sys/net/ipv4/ip_local_port_range', 'utf8').split(/\s+/);
  return Number(last) - Number(first);
}

async function inParallel(count: number, task: () => Promise<void>): Promise<void> {
  let started = 0;
  const work = async () => {
    while (started++ < count) await task();
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
}

async function ask(socket: Socket, request: Buffer | string): Promise<number> {
  const [bytes] = await Promise.all([readReplies(socket, 1), write(socket, request)]);
  return bytes;
}

function slowClientOutcome(proxy: ProxyProcess): string {
  const limit = /limits\.\w+(?=.*closing a client)/.exec(proxy.log());
  return limit === null ? 'slowed' : `closed past ${limit[0]}`;
}

export const CASES: Readonly<Record<string, Case>> = {
  pipe: {
    size: 2_000_000,
    unit: 'SETs by redis-cli --pipe',
    async run({ address }, size) {
      const args = ['-h', address.host, '-p', String(address.port), '--pipe'];
      const cli = spawn('redis-cli', args, { stdio: ['pipe', 'pipe', 'inherit'] });
      await once(cli, 'spawn');
      const [output] = await Promise.all([
        text(cli.stdout),
        pipeline(batches(size, setCommand), cli.stdin),
      ]);
      if (!output.includes(`errors: 0, replies: ${size}`)) throw new Error(output);
    },
  },
  pipeline: {
    size: 300_000,
    unit: 'commands before any read',
    async run({ address }, size) {
      const socket = await openSocket(address);
      // Replies of this size are more than the kernel's buffers can hide.
      await ask(socket, command(['SET', 'read', 'v'.repeat(100)]));
      const wordsOf = (n: number) => (n % 2 === 0 ? setCommand(n) : ['GET', 'read']);
      for (const batch of batches(size, wordsOf)) await write(socket, batch);
      await readReplies(socket, size);
      socket.destroy();
    },
  },
  mget: {
    size: 100_000,
    unit: 'keys in one MSET and MGET',
    cap: () => ({ size: 1_999_999, cause: 'limits.arguments' }),
    async run({ address }, size) {
      const client = await Connection.open(address);
      const keys = Array.from({ length: size }, (_, n) => `key:${n}`);
      const mset = ['MSET', ...keys.flatMap((key) => [key, key])];
      for (const batch of batches(2, (n) => (n === 0 ? mset : ['MGET', ...keys])))
        client.socket.write(batch);
      const [written, values] = [await client.next(), await client.next()];
      client.close();
      if (!Array.isArray(values) || keys.some((key, n) => values[n] !== key)) {
        throw new Error(`wrong replies: ${JSON.stringify([written, values]).slice(0, 200)}`);
      }
    },
  },
  value: {
    size: 100,
    unit: 'MB in one SET and GET',
    cap: () => ({ size: 512, cause: "Redis's proto-max-bulk-len" }),
    async run({ address }, size) {
      const socket = await openSocket(address);
      await ask(socket, command(['SET', 'large', Buffer.alloc(size * MB, 'v')]));
      if ((await ask(socket, 'GET large\r\n')) < size * MB)
        throw new Error('the value came back short');
      socket.destroy();
    },
  },
  connections: {
    size: 10_000,
    unit: 'open connections',
    cap: () => ({
      size: Math.min(20_000, roomForClients(SHARDS), loopbackPorts()) - AT_ONCE,
      cause: 'limits.clients, open files or ports',
    }),
    async run({ address }, size) {
      const sockets: Socket[] = [];
      try {
        await inParallel(size, async () => void sockets.push(await openSocket(address)));
        await Promise.all(sockets.map((socket, n) => ask(socket, command(setCommand(n)))));
      } finally {
        for (const socket of sockets) socket.resetAndDestroy();
      }
    },
  },
  storm: {
    size: 30_000,
    unit: 'short connections',
    run: ({ address }, size) =>
      inParallel(size, async () => {
        const socket = await openSocket(address);
        await ask(socket, 'INCR visits\r\n');
        // A reset leaves no port in TIME_WAIT, so the storm may outnumber the ports.
        socket.resetAndDestroy();
      }),
  },
  unread: {
    size: 4000,
    unit: 'MB of replies never read',
    async run(proxy, size) {
      const [nonReader, other] = [await openSocket(proxy.address), await openSocket(proxy.address)];
      await ask(other, command(['SET', 'large', Buffer.alloc(MB)]));
      nonReader.write('GET large\r\n'.repeat(size));
      for (
        const end = performance.now() + NOT_READING_MS;
        performance.now() < end;
        await sleep(10)
      ) {
        await ask(other, 'STRLEN large\r\n');
      }
      for (const socket of [nonReader, other]) socket.destroy();
      return slowClientOutcome(proxy);
    },
  },
  subscriber: {
    size: 1000,
    unit: 'MB published past a stuck subscriber',
    async run(proxy, size) {
      const [stuck, reader, publisher] = await Promise.all(
        [0, 1, 2].map(() => openSocket(proxy.address)),
      );
      for (const socket of [stuck!, reader!]) await ask(socket, 'SUBSCRIBE news\r\n');
      const megabyte = Buffer.concat(
        Array(100).fill(command(['PUBLISH', 'news', Buffer.alloc(MB / 100)])),
      );
      for (let n = 0; n < size; n++) {
        await Promise.all([
          readReplies(reader!, 100),
          readReplies(publisher!, 100),
          write(publisher!, megabyte),
        ]);
      }
      for (const socket of [stuck!, reader!, publisher!]) socket.destroy();
      return slowClientOutcome(proxy);
    },
  },
};
