// This Redis client for tests never retries or reconnects, and it can show a reply's bytes.

import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Address } from '../../src/io/address.js';
import { decodeReply, ErrorReply, type Reply } from '../../src/resp/decode.js';
import { command, type Word } from '../../src/resp/encode.js';
import { INCOMPLETE, ReplyScanner } from '../../src/resp/reply-scanner.js';

export { ErrorReply };

/** Splits what a server sends on this socket into whole RESP frames. */
export function onEachFrame(socket: Socket, listener: (frame: Buffer) => void): void {
  const scanner = new ReplyScanner();
  let pieces: Buffer[] = [];
  socket.on('data', (chunk: Buffer) => {
    for (let start = 0; start < chunk.length;) {
      const end = scanner.scan(chunk, start, chunk.length);
      pieces.push(chunk.subarray(start, end === INCOMPLETE ? chunk.length : end));
      if (end === INCOMPLETE) return;
      const frame = Buffer.concat(pieces);
      pieces = [];
      start = end;
      listener(frame);
    }
  });
}

export class Connection {
  readonly closed: Promise<void>;
  private readonly frames: Buffer[] = [];
  private readonly waiters: { resolve(frame: Buffer): void; reject(error: Error): void }[] = [];
  private isClosed = false;

  static async open(
    address: Address | { path: string },
    reword = (frame: Buffer) => frame,
  ): Promise<Connection> {
    const socket = connect({ ...address, noDelay: true });
    await once(socket, 'connect');
    return new Connection(socket, reword);
  }

  private constructor(
    readonly socket: Socket,
    reword: (frame: Buffer) => Buffer,
  ) {
    onEachFrame(socket, (received) => {
      const frame = reword(received);
      const waiter = this.waiters.shift();
      if (waiter) waiter.resolve(frame);
      else this.frames.push(frame);
    });
    socket.on('error', () => {});
    this.closed = new Promise((resolve) =>
      socket.on('close', () => {
        this.isClosed = true;
        for (const { reject } of this.waiters.splice(0)) reject(new Error('connection closed'));
        resolve();
      }),
    );
  }

  /** Resolves with the next frame that no earlier call is waiting for. */
  nextFrame(): Promise<Buffer> {
    const frame = this.frames.shift();
    if (frame) return Promise.resolve(frame);
    if (this.isClosed) return Promise.reject(new Error('connection closed'));
    return new Promise((resolve, reject) => this.waiters.push({ resolve, reject }));
  }

  async next(): Promise<Reply> {
    return decodeReply(await this.nextFrame());
  }

  /** An error reply is returned as an ErrorReply, not thrown. */
  call(...words: Word[]): Promise<Reply> {
    this.socket.write(command(words));
    return this.next();
  }

  /** Sends a command, and returns its reply with one character for each byte. */
  async raw(...words: Word[]): Promise<string> {
    this.socket.write(command(words));
    return (await this.nextFrame()).toString('latin1');
  }

  /** Sends all the commands in one write. */
  pipeline(commands: readonly (readonly Word[])[]): Promise<Reply[]> {
    this.socket.write(Buffer.concat(commands.map(command)));
    return Promise.all(commands.map(() => this.next()));
  }

  close(): void {
    this.socket.destroy();
  }
}
