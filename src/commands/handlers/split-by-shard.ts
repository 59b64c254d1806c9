// Commands whose keys are independent, such as MGET, MSET and DEL. Each shard is sent its own keys,
// and the replies are merged.

import type { Router } from '../../fleet/router.js';
import { copyBytes } from '../../io/copy-bytes.js';
import { SLOT_COUNT } from '../../placement/slots.js';
import type { Args } from '../../resp/args.js';
import { ARRAY, ProtocolError } from '../../resp/bytes.js';
import { command as encode, writeAscii } from '../../resp/encode.js';
import { endOfValue, firstElement } from '../../resp/reply-scanner.js';
import { hashKey } from '../../shard/request.js';
import type { Command, Planner } from '../routing/context.js';
import { guardRecord, RECORD_HASH } from '../routing/hidden-record.js';
import type { Part } from '../routing/plan.js';
import { accessFor } from '../routing/whole-command.js';
import { wrongArity } from '../spec/errors.js';
import { sum } from './merge-replies.js';
import { sameShard } from './one-shard.js';

/** `partOfKey` gives, for each key in the client's order, the index of the part that carried it. */
type Merger = (replies: readonly Buffer[], partOfKey: readonly number[]) => Buffer;

/** The keys of a command that belong to one shard or, in a cluster, to one slot. */
export interface KeyGroup {
  readonly shard: number;
  readonly slot: number | undefined;
  readonly part: number;
  /** The positions of the keys among the arguments. */
  readonly keys: number[];
  readonly keyHashes: number[];
}

/** The bytes that are reserved for an array's header. */
const HEADER = 16;

const SHORT_ARGUMENT_BYTES = 256;

/**
 * Builds each group's command by copying the encoded arguments, each of which starts after the CRLF
 * that ends the one before. The commands share one buffer. Short arguments are copied four bytes at
 * a time, which may write a little past their end, into space that is overwritten later or left
 * unused.
 */
function framesOf(groups: readonly KeyGroup[], args: Args, step: number): Buffer[] {
  const { bytes } = args;
  const nameStart = firstElement(bytes, args.start);
  const nameEnd = args.endOf(0) + 2;
  const all = Buffer.allocUnsafe(
    args.end - args.start + groups.length * (HEADER + nameEnd - nameStart),
  );
  const from = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const to = new DataView(all.buffer, all.byteOffset, all.length);
  let at = 0;
  return groups.map(({ keys }) => {
    const first = at;
    let next = writeAscii(`*${1 + keys.length * step}\r\n`, all, at);
    next = copyBytes(bytes, nameStart, nameEnd, all, next);
    for (const key of keys) {
      const start = args.endOf(key - 1) + 2;
      const end = args.endOf(key + step - 1) + 2;
      if (end - start > SHORT_ARGUMENT_BYTES || end + 4 > bytes.length)
        copyBytes(bytes, start, end, all, next);
      else
        for (let n = 0; n < end - start; n += 4)
          to.setInt32(next + n, from.getInt32(start + n, true), true);
      next += end - start;
    }
    return all.subarray(first, (at = next));
  });
}

/**
 * Groups a command's keys by shard or slot, in the order of each group's first key. `step` is the
 * number of arguments for each key, including the key itself.
 */
export function groupKeys(
  command: Command,
  args: Args,
  step: number,
  router: Router,
  db: number,
  keysEnd = args.count,
  keysStart = 1,
): { groups: KeyGroup[]; partOfKey: number[] } | Buffer {
  const { bytes } = args;
  const { isKeyByKey } = router;
  const groupsById = new Array<KeyGroup | undefined>(router.shards.length);
  const groups: KeyGroup[] = [];
  const partOfKey = new Array<number>(Math.floor((keysEnd - keysStart) / step));
  for (let key = keysStart, n = 0; key < keysEnd; key += step) {
    const start = args.startOf(key);
    const end = args.endOf(key);
    const hash = hashKey(bytes, start, end);
    const refusal = hash === RECORD_HASH ? guardRecord(command, args, key) : null;
    if (refusal !== null) return refusal;
    const shard = router.indexOf(bytes, start, end, db);
    const slot = router.slotOfArgument(args, key);
    const groupId = isKeyByKey ? hash * SLOT_COUNT + slot! : (slot ?? shard);
    let group = groupsById[groupId];
    if (group === undefined) {
      group = groupsById[groupId] = {
        shard,
        slot,
        part: groups.length,
        keys: [],
        keyHashes: [],
      };
      groups.push(group);
    }
    group.keys.push(key);
    group.keyHashes.push(hash);
    partOfKey[n++] = group.part;
  }
  return { groups, partOfKey };
}

/** Makes a group of each single key, in the client's order. */
export function eachKeyOf(groups: readonly KeyGroup[]): KeyGroup[] {
  return groups
    .flatMap((group) =>
      group.keys.map((at, n) => ({ ...group, keys: [at], keyHashes: [group.keyHashes[n]!] })),
    )
    .sort((a, b) => a.keys[0]! - b.keys[0]!);
}

/** Makes the part that sends `frame`, which names the group's keys, to the group's shard. */
export function partFor(
  command: Command,
  { shard, slot, keyHashes }: KeyGroup,
  frame: Buffer,
  router: Router,
): Part {
  return { shard, slot, keyHashes, access: accessFor(command, keyHashes.length, router), frame };
}

function split(step: number, merge: Merger): Planner {
  return (command, args, client, { router }, db) => {
    const { access, entry } = command;
    const isUneven = (args.count - 1) % step !== 0;
    // Redis notices a missing value only when the command runs, so it must not abort a transaction.
    if (isUneven && client.transaction === null) return wrongArity(entry.name);
    if (isUneven) return { parts: [{ shard: null, keyHashes: [], access, frame: args.frame }] };
    const grouping = groupKeys(command, args, step, router, db);
    if (Buffer.isBuffer(grouping)) return grouping;
    const { groups, partOfKey } = grouping;
    const frames = groups.length === 1 ? [args.frame] : framesOf(groups, args, step);
    const parts = groups.map((group, n) => ({
      shard: group.shard,
      slot: group.slot,
      keyHashes: group.keyHashes,
      access: accessFor(command, group.keys.length, router),
      frame: frames[n]!,
    }));
    return groups.length === 1 ? { parts } : { parts, merge: (it) => merge(it, partOfKey) };
  };
}

function inKeyOrder(replies: readonly Buffer[], partOfKey: readonly number[]): Buffer {
  if (replies.some((reply) => reply[0] !== ARRAY)) throw new ProtocolError('a reply lacks a list');
  const next = replies.map((reply) => firstElement(reply, 0));
  const merged = Buffer.allocUnsafe(replies.reduce((total, it) => total + it.length, HEADER));
  let at = writeAscii(`*${partOfKey.length}\r\n`, merged, 0);
  for (const index of partOfKey) {
    const reply = replies[index]!;
    const start = next[index]!;
    next[index] = endOfValue(reply, start, reply.length);
    at = copyBytes(reply, start, next[index], merged, at);
  }
  return merged.subarray(0, at);
}

/** Plans JSON.MGET, whose last argument is a path that must be sent with each shard's keys. */
export const splitJsonGet: Planner = (command, args, client, proxy, db) => {
  const path = args.count - 1;
  const grouping = groupKeys(command, args, 1, proxy.router, db, Math.max(path, 1));
  if (Buffer.isBuffer(grouping)) return grouping;
  const { groups, partOfKey } = grouping;
  if (groups.length < 2) return sameShard(command, args, client, proxy, db);
  const parts = groups.map(({ shard, slot, keys, keyHashes }) => {
    const frame = encode([0, ...keys, path].map((at) => args.slice(at)));
    return { shard, slot, keyHashes, access: command.access, frame };
  });
  return { parts, merge: (replies) => inKeyOrder(replies, partOfKey) };
};

export const splitGet = split(1, inKeyOrder);
export const splitSet = split(2, (replies) => replies[0]!);
export const splitCount = split(1, sum);
