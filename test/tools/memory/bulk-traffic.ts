// Moves more bytes than a test's Connection could keep, and counts the replies.

import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Address } from '../../../src/io/address.js';
import { ERROR } from '../../../src/resp/bytes.js';
import { INCOMPLETE, ReplyScanner } from '../../../src/resp/reply-scanner.js';

const BATCH = 10_000;

/**
 * The socket reads nothing until `readReplies` is called. Its errors are reported by writes and
 * reads.
 */
export async function openSocket(address: Address): Promise<Socket> {
  const socket = connect({ ...address, noDelay: true }).on('error', () => {});
  await once(socket, 'connect');
  return socket;
}

export function write(socket: Socket, bytes: Buffer | string): Promise<void> {
  return new Promise((resolve, reject) =>
    socket.write(bytes, (error) => (error ? reject(error) : resolve())),
  );
}

/** Encodes commands of plain ASCII words, several times as fast as `command` does. */
export function* batches(count: number, wordsOf: (n: number) => string[]): Generator<string> {
  for (let n = 0; n < count;) {
    let text = '';
    for (const end = Math.min(count, n + BATCH); n < end; n++) {
      const words = wordsOf(n);
      text += `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`;
    }
    yield text;
  }
}

/** Resolves with the size of that many replies. Rejects at an error reply, or an early close. */
export function readReplies(socket: Socket, count: number): Promise<number> {
  const scanner = new ReplyScanner();
  let [found, bytes, isAtStart] = [0, 0, true];
  return new Promise((resolve, reject) => {
    const onClose = () => reject(new Error(`closed after ${found} of ${count} replies`));
    function onData(chunk: Buffer): void {
      bytes += chunk.length;
      for (let at = 0; at < chunk.length; found++) {
        if (isAtStart && chunk[at] === ERROR)
          reject(new Error(chunk.toString('latin1', at, at + 200).split('\r')[0]));
        at = scanner.scan(chunk, at, chunk.length);
        isAtStart = at !== INCOMPLETE;
        if (!isAtStart) break;
      }
      if (found < count) return;
      socket.off('data', onData).off('close', onClose).pause();
      resolve(bytes);
    }
    if (socket.destroyed) return onClose();
    socket.on('data', onData).on('close', onClose).resume();
  });
}
