// Commands whose keys are independent: each shard gets its own, and the replies are merged.

import { SLOT_COUNT } from '../../placement/slots.js';
import type { Args } from '../../resp/args.js';
import { ARRAY, copyBytes, ProtocolError } from '../../resp/bytes.js';
import { writeAscii } from '../../resp/encode.js';
import { endOfValue, firstElement } from '../../resp/reply-scanner.js';
import { hashKey } from '../../shard/request.js';
import type { Command } from '../command.js';
import { wrongArity } from '../errors.js';
import { guardRecord, RECORD_HASH } from '../move/hidden-record.js';
import type { Planner } from '../plan.js';
import { slotAt, type Layout } from '../scope.js';
import { accessFor } from '../target.js';
import { sum } from './merges.js';

/** `partOfKey` gives, for each key in the client's order, the part that carried it. */
type Merger = (replies: readonly Buffer[], partOfKey: readonly number[]) => Buffer;

/** One shard's share of the keys, or in a cluster one slot's. */
export interface Share {
  readonly shard: number;
  readonly slot: number | undefined;
  readonly part: number;
  /** Their places among the arguments. */
  readonly keys: number[];
  readonly keyHashes: number[];
  /** Of the keys and their values, as they are encoded. */
  length: number;
}

/** Room for an array's header. */
const HEADER = 16;

function writeHeader(count: number, to: Buffer): number {
  return writeAscii(`*${count}\r\n`, to, 0);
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

/** In the order of their first keys. `step` is how many arguments go with each key, itself included. */
export function sharesOf(
  command: Command,
  args: Args,
  step: number,
  layout: Layout,
): { shares: Share[]; partOfKey: number[] } | Buffer {
  const { bytes } = args;
  const { grain } = layout;
  const byUnit = new Array<Share | undefined>(layout.shards.length);
  const shares: Share[] = [];
  const partOfKey: number[] = [];
  for (let key = 1; key < args.count; key += step) {
    const start = args.startOf(key);
    const end = args.endOf(key);
    const hash = hashKey(bytes, start, end);
    const refusal = hash === RECORD_HASH ? guardRecord(command, args, key) : null;
    if (refusal !== null) return refusal;
    const shard = layout.placement.shardOf(bytes, start, end);
    const slot = slotAt(args, key, layout);
    const unit = grain === 'key' ? hash * SLOT_COUNT + slot! : (slot ?? shard);
    let share = byUnit[unit];
    if (share === undefined) {
      share = byUnit[unit] = {
        shard,
        slot,
        part: shares.length,
        keys: [],
        keyHashes: [],
        length: 0,
      };
      shares.push(share);
    }
    share.keys.push(key);
    share.keyHashes.push(hash);
    share.length += args.endOf(key + step - 1) - args.endOf(key - 1);
    partOfKey.push(share.part);
  }
  return { shares, partOfKey };
}

function split(step: number, merge: Merger): Planner {
  return (command, args, client, { layout }) => {
    const { access, entry } = command;
    const isUneven = (args.count - 1) % step !== 0;
    // Redis finds this out only when the command runs, so it does not doom a transaction.
    if (isUneven && client.transaction === null) return wrongArity(entry.name);
    if (isUneven) return { parts: [{ shard: null, keyHashes: [], access, frame: args.frame }] };
    const division = sharesOf(command, args, step, layout);
    if (Buffer.isBuffer(division)) return division;
    const { shares, partOfKey } = division;
    const parts = shares.map((share) => ({
      shard: share.shard,
      slot: share.slot,
      keyHashes: share.keyHashes,
      access: accessFor(command, share.keys.length, layout),
      frame: shares.length === 1 ? args.frame : frameOf(share, args, step),
    }));
    return shares.length === 1 ? { parts } : { parts, merge: (it) => merge(it, partOfKey) };
  };
}

function inKeyOrder(replies: readonly Buffer[], partOfKey: readonly number[]): Buffer {
  if (replies.some((reply) => reply[0] !== ARRAY)) throw new ProtocolError('a reply lacks a list');
  const next = replies.map((reply) => firstElement(reply, 0));
  const merged = Buffer.allocUnsafe(replies.reduce((total, it) => total + it.length, HEADER));
  let at = writeHeader(partOfKey.length, merged);
  for (const index of partOfKey) {
    const reply = replies[index]!;
    const start = next[index]!;
    next[index] = endOfValue(reply, start, reply.length);
    at = copyBytes(reply, start, next[index], merged, at);
  }
  return merged.subarray(0, at);
}

export const splitGet = split(1, inKeyOrder);
export const splitSet = split(2, (replies) => replies[0]!);
export const splitCount = split(1, sum);
