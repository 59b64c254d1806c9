// Compares a listener's replies with those of a real sentinel or cluster node.

import { expect } from 'vitest';
import { decodeReply, type Reply } from '../../../../src/resp/decode.js';
import type { Connection } from '../../../support/connection.js';

export async function expectSameReplies(own: Connection, real: Connection, lines: string[]) {
  for (const line of lines) {
    const words = line.split(' ');
    expect(await own.raw(...words), line).toBe(await real.raw(...words));
  }
}

/** Keeps the types and the nesting of a reply, and drops its texts and numbers. */
const shapeOf = (raw: string) => raw.replace(/([$=])\d+\r\n[^]*?\r\n(?=[$:*%]|$)|(:)\d+/g, '$1$2');

export async function expectSameShapes(own: Connection, real: Connection, lines: string[]) {
  for (const line of lines) {
    const words = line.split(' ');
    expect(shapeOf(await own.raw(...words)), line).toBe(shapeOf(await real.raw(...words)));
  }
}

/** Lists the names in a map or a flat list of pairs, each with the type of its value. */
export function typedNames(pairs: unknown): string[] {
  return (pairs as Reply[]).flatMap((it, n, all) =>
    n % 2 === 0 ? `${it as string}: ${typeof all[n + 1]}` : [],
  );
}

export const decoded = (raw: string) => decodeReply(Buffer.from(raw, 'latin1'));
export const messageOf = (reply: unknown) => (reply as { message: string }).message;
