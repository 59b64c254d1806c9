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
  readonly place: number;
  readonly cursor: number;
}

function bitsOf(value: number): number {
  return value === 0 ? 0 : value.toString(2).length;
}

export function encodeCursor(
  { place, cursor }: Position,
  places: number,
  node: string,
): number | null {
  // The length is at least 1, so that a restart on the first shard is not encoded as 0, which ends
  // the iteration.
  const length = Math.max(bitsOf(cursor), 1);
  const placeBits = bitsOf(places - 1);
  const tagBits = BITS - LENGTH_BITS - placeBits - length;
  if (tagBits < MIN_TAG_BITS) return null;
  const tag = createHash('sha1').update(node).digest().readUIntBE(0, 6) % 2 ** tagBits;
  return ((tag * 2 ** length + cursor) * 2 ** placeBits + place) * 2 ** LENGTH_BITS + length;
}

export function decodeCursor(value: number, places: number): Position {
  const length = value % 2 ** LENGTH_BITS;
  const placeRange = 2 ** bitsOf(places - 1);
  const rest = Math.floor(value / 2 ** LENGTH_BITS);
  return { place: rest % placeRange, cursor: Math.floor(rest / placeRange) % 2 ** length };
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
function step(
  args: Args,
  at: number,
  shards: readonly Shard[],
  era: string,
  partFor: (shard: Shard, frame: Buffer) => Part,
  filter = (elements: Buffer): Buffer => elements,
): Plan | null {
  const given = cursorIn(args, at);
  if (given === null) return null;
  const places = shards.length;
  const nodeAt = (place: number): string => shards[place]!.masterId + era;
  const decoded = decodeCursor(given, places);
  const isKnown = decoded.place < places;
  const isOwn = isKnown && encodeCursor(decoded, places, nodeAt(decoded.place)) === given;
  const place = isOwn || (isKnown && era === '') ? decoded.place : 0;
  const from = isOwn ? decoded.cursor : 0;
  const shard = shards[place]!;
  const expected = nodeAt(place);

  const merge = ([reply]: readonly Buffer[]): Buffer => {
    const [next, elements] = elementsOf(reply!) as [Buffer, Buffer];
    const nodeCursor = Number(payloadOf(next).toString());
    let onward: Position = { place, cursor: nodeCursor };
    if (nodeAt(place) !== expected && (from !== 0 || nodeCursor !== 0))
      onward = { place, cursor: 0 };
    else if (nodeCursor === 0) onward = { place: place + 1, cursor: 0 };
    const value = onward.place === places ? 0 : encodeCursor(onward, places, nodeAt(onward.place));
    return value === null ? TOO_LARGE : array([bulk(value), filter(elements)]);
  };
  return { parts: [partFor(shard, args.replacing(at, from))], merge };
}

export const scan: Planner = (_command, args, { user }, { router }) => {
  // Shards are sorted by name, so that a cursor also works through a proxy that lists them in
  // another order.
  const byName = (shards: readonly Shard[]): Shard[] =>
    shards.toSorted((a, b) => (a.context.name < b.context.name ? -1 : 1));
  const shards = router.roundsOverAllKeys.flatMap((round) =>
    byName(round.map((index) => router.shards[index]!)),
  );
  const partFor = (shard: Shard, frame: Buffer): Part => ({
    shard: router.shards.indexOf(shard),
    frame,
    access: 'master-read',
    keyHashes: null,
  });
  return (
    step(args, 1, shards, epochOf(router) + router.slotOwnersDigest, partFor, (keys) =>
      visibleKeys([keys], user!),
    ) ?? {
      parts: [toAnyShard(args.frame)],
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
export const scanKey: Planner = (command, args, _client, proxy) => {
  const part = partOf(command, args, proxy);
  if (Buffer.isBuffer(part)) return part;
  const shard = proxy.router.shards[part.shard!]!;
  return (
    step(args, 2, [shard], epochOf(proxy.router), (_, frame) => ({ ...part, frame })) ?? {
      parts: [part],
    }
  );
};
