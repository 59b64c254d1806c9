// Pipelines commands that are written as lines of text, and reads their replies.

import type { Reply } from '../../src/resp/decode.js';
import { command, type Word } from '../../src/resp/encode.js';
import { ErrorReply, type Connection } from './connection.js';

export const PROTOCOLS = [2, 3] as const;

/** A command is written with single spaces between its words, or as a list if a word has spaces. */
export type Line = string | readonly Word[];

function write(client: Connection, lines: readonly Line[]): void {
  const requests = lines.map((line) => command(typeof line === 'string' ? line.split(' ') : line));
  client.socket.write(Buffer.concat(requests));
}

/** Sends the commands in one write, and does not wait for their replies. */
export function send(client: Connection, ...lines: Line[]): void {
  write(client, lines);
}

/** Reads the next frames as text, with one character for each byte. */
export function frames(client: Connection, count: number): Promise<string[]> {
  return Promise.all(
    Array.from({ length: count }, async () => (await client.nextFrame()).toString('latin1')),
  );
}

/** Reads and decodes the next frames. */
export function replies(client: Connection, count: number): Promise<Reply[]> {
  return Promise.all(Array.from({ length: count }, () => client.next()));
}

/** Pipelines the commands, and returns their replies with one character for each byte. */
export function rawReplies(client: Connection, lines: readonly Line[]): Promise<string[]> {
  write(client, lines);
  return frames(client, lines.length);
}

/** Pipelines the commands, and returns their decoded replies. */
export function runLines(client: Connection, ...lines: Line[]): Promise<Reply[]> {
  write(client, lines);
  return replies(client, lines.length);
}

/** Returns the code of an error reply, and any other reply unchanged. */
export function codeOf(reply: unknown): unknown {
  return reply instanceof ErrorReply ? reply.code : reply;
}

/** Returns the message of an error reply, and an empty string for any other reply. */
export function errorIn(reply: unknown): string {
  return reply instanceof ErrorReply ? reply.message : '';
}
