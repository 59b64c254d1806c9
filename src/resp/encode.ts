// Encodes the commands and replies that the proxy itself originates.

import { copyBytes } from '../io/copy-bytes.js';
import { PUSH, SET, type Protocol } from './bytes.js';

export type Word = string | number | Buffer;

const CRLF = Buffer.from('\r\n');

const ownErrors = new WeakSet<Buffer>();

export const OK = simple('OK');

export function simple(text: string): Buffer {
  return Buffer.from(`+${text}\r\n`);
}

/**
 * Encodes an error reply. Line breaks become spaces, so that no text can forge a second reply. Pass
 * `latin1` to echo a client's bytes unchanged.
 */
export function error(text: string, encoding: 'utf8' | 'latin1' = 'utf8'): Buffer {
  const frame = Buffer.from(`-${text.replace(/[\r\n]/g, ' ')}\r\n`, encoding);
  ownErrors.add(frame);
  return frame;
}

/** True for the very buffer that `error` returned, and not for a copy of it. */
export function isOwnError(frame: Buffer): boolean {
  return ownErrors.has(frame);
}

export function integer(value: number): Buffer {
  return Buffer.from(`:${value}\r\n`);
}

export function bulk(word: Word): Buffer {
  const bytes = typeof word === 'object' ? word : Buffer.from(String(word));
  return Buffer.concat([Buffer.from(`$${bytes.length}\r\n`), bytes, CRLF]);
}

export function nil(protocol: Protocol): Buffer {
  return Buffer.from(protocol === 3 ? '_\r\n' : '$-1\r\n');
}

export function nilArray(protocol: Protocol): Buffer {
  return Buffer.from(protocol === 3 ? '_\r\n' : '*-1\r\n');
}

/** Encodes text that people will read: a verbatim string in RESP3, and a bulk string in RESP2. */
export function verbatim(text: string, protocol: Protocol): Buffer {
  if (protocol === 2) return bulk(text);
  return Buffer.from(`=${Buffer.byteLength(text) + 4}\r\ntxt:${text}\r\n`);
}

export function arrayHeader(length: number): Buffer {
  return Buffer.from(`*${length}\r\n`);
}

export function array(frames: readonly Buffer[]): Buffer {
  return Buffer.concat([arrayHeader(frames.length), ...frames]);
}

export function set(frames: readonly Buffer[], protocol: Protocol): Buffer {
  return protocol === 2 ? array(frames) : array(frames).fill(SET, 0, 1);
}

export function push(frames: readonly Buffer[], protocol: Protocol): Buffer {
  return protocol === 2 ? array(frames) : array(frames).fill(PUSH, 0, 1);
}

export function map(fields: Readonly<Record<string, Buffer>>, protocol: Protocol): Buffer {
  const frames = Object.entries(fields).flatMap(([name, value]) => [bulk(name), value]);
  if (protocol === 2) return array(frames);
  return Buffer.concat([Buffer.from(`%${frames.length / 2}\r\n`), ...frames]);
}

export function command(words: readonly Word[]): Buffer {
  const lengths = words.map((it) =>
    typeof it === 'object' ? it.length : Buffer.byteLength(String(it)),
  );
  const header = `*${words.length}\r\n`;
  const size = lengths.reduce((sum, it) => sum + it + String(it).length + 5, header.length);
  const frame = Buffer.allocUnsafe(size);
  let at = writeAscii(header, frame, 0);
  words.forEach((word, n) => {
    at = writeAscii(`$${lengths[n]!}\r\n`, frame, at);
    if (typeof word === 'object') at = copyBytes(word, 0, word.length, frame, at);
    else at += frame.write(String(word), at);
    at = writeAscii('\r\n', frame, at);
  });
  return frame;
}

/**
 * Writes a short ASCII string, and returns the position after it. For a few characters, a loop is
 * faster than a call into native code.
 */
export function writeAscii(text: string, to: Buffer, at: number): number {
  for (let n = 0; n < text.length; n++) to[at++] = text.charCodeAt(n);
  return at;
}
