// SCAN, HSCAN, SSCAN and ZSCAN. One node's cursor means nothing to another node, so each cursor
// that the proxy gives to a client also says which node made it.
//
// A cursor has 53 bits, so that a client can store it in a double. From the lowest bit, it holds:
//
//   6 bits: a length L │ the shard's index │ L bits: the node's cursor │ the remaining bits: a tag
//
// The tag is a hash of the node's run id. If it does not match the shard's present master, the
// iteration of that shard starts over, so elements may repeat but none is missed. In a fleet that
// has been resharded the tag also covers the epoch, and for SCAN in a cluster it covers the slots'
// owners. In those fleets a mismatch starts the whole iteration over.

import { createHash } from 'node:crypto';
import type { Router } from '../../fleet/router.js';
import type { Args } from '../../resp/args.js';
import { array, bulk, error } from '../../resp/encode.js';
import { elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { Shard } from '../../shard/shard.js';
import type { Planner } from '../routing/context.js';
import { toAnyShard, type Part, type Plan } from '../routing/plan.js';
import { partOf } from '../routing/whole-command.js';
import { visibleKeys } from './keyspace.js';

const BITS = 53;
const LENGTH_BITS = 6;
/** With fewer bits in the tag, a new node would too often be mistaken for the old one. */
const MIN_TAG_BITS = 4;

const TOO_LARGE = error(
  'ERR the node gave a cursor too large for the proxy; use PROXY NODE to scan it',
);

export interface Position {
  /** The index of the shard among those that the iteration covers. */
  readonly shardIndex: number;
  readonly cursor: number;
}

function bitsOf(value: number): number {
  return value === 0 ? 0 : value.toString(2).length;
}

export function encodeCursor(
  { shardIndex, cursor }: Position,
  shardCount: number,
  node: string,
): number | null {
  // The length is at least 1, so that a restart on the first shard is not encoded as 0, which ends
  // the iteration.
  const length = Math.max(bitsOf(cursor), 1);
  const indexBits = bitsOf(shardCount - 1);
  const tagBits = BITS - LENGTH_BITS - indexBits - length;
  if (tagBits < MIN_TAG_BITS) return null;
  const tag = createHash('sha1').update(node).digest().readUIntBE(0, 6) % 2 ** tagBits;
  return ((tag * 2 ** length + cursor) * 2 ** indexBits + shardIndex) * 2 ** LENGTH_BITS + length;
}

export function decodeCursor(value: number, shardCount: number): Position {
  const length = value % 2 ** LENGTH_BITS;
  const indexRange = 2 ** bitsOf(shardCount - 1);
  const rest = Math.floor(value / 2 ** LENGTH_BITS);
  return { shardIndex: rest % indexRange, cursor: Math.floor(rest / indexRange) % 2 ** length };
}

/**
 * Reads the cursor argument. Returns null for invalid text, so that Redis gives its own error. A
 * number that the proxy cannot have made becomes 0, which starts the iteration over.
 */
function cursorIn(args: Args, at: number): number | null {
  const text = args.text(at, 32);
  if (!/^([-+]?\d{1,20})?$/.test(text) || BigInt(text.replace(/^[-+]/, '')) >> 64n) return null;
  const value = Number(text);
  return Number.isSafeInteger(value) && value >= 0 ? value : 0;
}

const epochOf = ({ epoch }: Router): string => (epoch === 0 ? '' : ` ${epoch}`);

/**
 * Plans one call of an iteration, or returns null if the cursor is invalid. `shards` are those that
 * the iteration covers, in its order. `layoutId` goes into the cursor's tag.
 */
function planStep(
  args: Args,
  at: number,
  shards: readonly Shard[],
  layoutId: string,
  partFor: (shard: Shard, frame: Buffer) => Part,
  filter = (elements: Buffer): Buffer => elements,
): Plan | null {
  const given = cursorIn(args, at);
  if (given === null) return null;
  const shardCount = shards.length;
  const nodeAt = (shardIndex: number): string => shards[shardIndex]!.masterId + layoutId;
  const decoded = decodeCursor(given, shardCount);
  const isKnown = decoded.shardIndex < shardCount;
  const isOwn = isKnown && encodeCursor(decoded, shardCount, nodeAt(decoded.shardIndex)) === given;
  const shardIndex = isOwn || (isKnown && layoutId === '') ? decoded.shardIndex : 0;
  const from = isOwn ? decoded.cursor : 0;
  const shard = shards[shardIndex]!;
  const expected = nodeAt(shardIndex);

  const merge = ([reply]: readonly Buffer[]): Buffer => {
    const [next, elements] = elementsOf(reply!) as [Buffer, Buffer];
    const nodeCursor = Number(payloadOf(next).toString());
    let onward: Position = { shardIndex, cursor: nodeCursor };
    if (nodeAt(shardIndex) !== expected && (from !== 0 || nodeCursor !== 0))
      onward = { shardIndex, cursor: 0 };
    else if (nodeCursor === 0) onward = { shardIndex: shardIndex + 1, cursor: 0 };
    const value =
      onward.shardIndex === shardCount
        ? 0
        : encodeCursor(onward, shardCount, nodeAt(onward.shardIndex));
    return value === null ? TOO_LARGE : array([bulk(value), filter(elements)]);
  };
  return { parts: [partFor(shard, args.replacing(at, from))], merge };
}

export const scan: Planner = (_command, args, { user }, { router }, db) => {
  // Shards are sorted by name, so that a cursor also works through a proxy that lists them in
  // another order.
  const byName = (shards: readonly Shard[]): Shard[] =>
    shards.toSorted((a, b) => (a.context.name < b.context.name ? -1 : 1));
  const shards = router
    .roundsOver(db)
    .flatMap((round) => byName(round.map((index) => router.shards[index]!)));
  const partFor = (shard: Shard, frame: Buffer): Part => ({
    shard: router.shards.indexOf(shard),
    frame,
    access: 'master-read',
    keyHashes: null,
  });
  return (
    planStep(args, 1, shards, epochOf(router) + router.slotOwnersDigest, partFor, (keys) =>
      visibleKeys([keys], user!),
    ) ?? {
      parts: [{ ...toAnyShard(args.frame), shard: router.soleIndexOf(db) }],
      // Redis accepts some cursors that the proxy does not, such as a long run of zeros, so this
      // reply must be filtered too.
      merge([reply]) {
        const [next, keys] = elementsOf(reply!) as [Buffer, Buffer];
        return array([next, visibleKeys([keys], user!)]);
      },
    }
  );
};

/** Plans HSCAN, SSCAN and ZSCAN. */
export const scanKey: Planner = (command, args, client, proxy, db) => {
  const part = partOf(command, args, client, proxy, db);
  if (Buffer.isBuffer(part)) return part;
  const shard = proxy.router.shards[part.shard!]!;
  return (
    planStep(args, 2, [shard], epochOf(proxy.router), (_, frame) => ({ ...part, frame })) ?? {
      parts: [part],
    }
  );
};
