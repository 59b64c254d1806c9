// Commands whose keys are independent: each shard gets its own, and the replies are merged.

import type { Args } from '../../resp/args.js';
import { copyBytes } from '../../resp/bytes.js';
import { integer, OK } from '../../resp/encode.js';
import { countAt, endOfValue, firstElement } from '../../resp/reply-scanner.js';
import { hashKey, Request, SEVERAL_KEYS } from '../../shard/request.js';
import type { Handler } from '../client.js';
import { wrongArity } from '../errors.js';
import { Gather } from './gather.js';
import { requestFor } from './keyed.js';

/** `partOfKey` gives, for each key in the client's order, the part that carried it. */
type Merger = (parts: readonly Request[], partOfKey: readonly number[]) => Buffer;

/** One shard's share of the keys. */
interface Share {
  readonly shard: number;
  readonly part: number;
  readonly keys: number[];
  readonly keyHashes: number[];
  /** Of the keys and their values, as they are encoded. */
  length: number;
}

/** Room for an array's header. */
const HEADER = 16;

function writeHeader(count: number, to: Buffer): number {
  const header = `*${count}\r\n`;
  for (let n = 0; n < header.length; n++) to[n] = header.charCodeAt(n);
  return header.length;
}

/** Builds a share's command from the encoded arguments, each of which starts 2 after the last. */
function frameOf({ keys, length }: Share, args: Args, step: number): Buffer {
  const { bytes } = args;
  const nameStart = firstElement(bytes, args.start);
  const nameEnd = args.endOf(0) + 2;
  const frame = Buffer.allocUnsafe(HEADER + nameEnd - nameStart + length);
  let at = copyBytes(bytes, nameStart, nameEnd, frame, writeHeader(1 + keys.length * step, frame));
  for (const key of keys) {
    at = copyBytes(bytes, args.endOf(key - 1) + 2, args.endOf(key + step - 1) + 2, frame, at);
  }
  return frame.subarray(0, at);
}

/** `step` is how many arguments go with each key, the key included. */
function split(step: number, merge: Merger): Handler {
  return (command, args, client, { layout }) => {
    if ((args.count - 1) % step !== 0) return client.reply(wrongArity(command.entry.name));
    const { bytes } = args;
    const byShard = new Array<Share | undefined>(layout.shards.length);
    const shares: Share[] = [];
    const partOfKey: number[] = [];
    for (let key = 1; key < args.count; key += step) {
      const start = args.startOf(key);
      const end = args.endOf(key);
      const shard = layout.placement.shardOf(bytes, start, end);
      let share = byShard[shard];
      if (share === undefined) {
        share = byShard[shard] = { shard, part: shares.length, keys: [], keyHashes: [], length: 0 };
        shares.push(share);
      }
      share.keys.push(key);
      share.keyHashes.push(hashKey(bytes, start, end));
      share.length += args.endOf(key + step - 1) - args.endOf(key - 1);
      partOfKey.push(share.part);
    }

    const { access } = command;
    if (shares.length === 1) {
      const { shard, keyHashes } = shares[0]!;
      const frame = bytes.subarray(args.start, args.end);
      const request = requestFor({ shard, keyHashes, access }, client, frame);
      client.expect(request);
      return layout.shards[shard]!.submit(request);
    }
    const gather = new Gather(client, (parts) => merge(parts, partOfKey));
    for (const share of shares) {
      const frame = frameOf(share, args, step);
      const part = new Request(gather, client.caller, access, SEVERAL_KEYS, frame, 0, frame.length);
      part.keyHashes = share.keyHashes;
      gather.parts.push(part);
      layout.shards[share.shard]!.submit(part);
    }
  };
}

function inKeyOrder(parts: readonly Request[], partOfKey: readonly number[]): Buffer {
  let length = HEADER;
  for (const part of parts) {
    part.replyStart = firstElement(part.reply!, part.replyStart);
    length += part.replyEnd - part.replyStart;
  }
  const merged = Buffer.allocUnsafe(length);
  let at = writeHeader(partOfKey.length, merged);
  for (const index of partOfKey) {
    const part = parts[index]!;
    const end = endOfValue(part.reply!, part.replyStart, part.replyEnd);
    at = copyBytes(part.reply!, part.replyStart, end, merged, at);
    part.replyStart = end;
  }
  return merged.subarray(0, at);
}

export function sum(parts: readonly Request[]): Buffer {
  return integer(parts.reduce((total, part) => total + countAt(part.reply!, part.replyStart), 0));
}

export const splitGet = split(1, inKeyOrder);
export const splitSet = split(2, () => OK);
export const splitCount = split(1, sum);
