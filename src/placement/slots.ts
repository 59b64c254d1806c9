// The `slots` placement hashes a key to one of Redis Cluster's slots, and assigns the slots to
// shards by weighted rendezvous hashing.

import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { withHashTags } from './hash-tag.js';
import { CRC16_XMODEM } from './hashes/crc.js';
import type { KeyRule, WeightedShard } from './rule.js';

export const SLOT_COUNT = 16384;

/** Returns the slot of all of `bytes[start, end)`, without looking for a hash tag. */
export function slotOf(bytes: Buffer, start: number, end: number): number {
  let crc = 0;
  for (let at = start; at < end; at++) {
    crc = ((crc << 8) & 0xffff) ^ CRC16_XMODEM[(crc >> 8) ^ bytes[at]!]!;
  }
  return crc & (SLOT_COUNT - 1);
}

const OPEN = 0x7b;
const slotOfTag = withHashTags(slotOf);

/**
 * These CRC tables are for a byte that is followed by one, two or three more bytes. With them,
 * `slotOfKey` can take four bytes in each step.
 */
const [ONE_AHEAD, TWO_AHEAD, THREE_AHEAD] = [1, 2, 3].map((zeros) =>
  CRC16_XMODEM.map((crc) => {
    for (let n = 0; n < zeros; n++) crc = ((crc << 8) & 0xffff) ^ CRC16_XMODEM[crc >> 8]!;
    return crc;
  }),
) as [Uint16Array, Uint16Array, Uint16Array];

/**
 * Returns a key's slot in Redis Cluster. This is on the hot path, so it takes four bytes in each
 * step, and looks for a hash tag in the same pass.
 */
export function slotOfKey(bytes: Buffer, start: number, end: number): number {
  let crc = 0;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const a = bytes[at]!;
    const b = bytes[at + 1]!;
    const c = bytes[at + 2]!;
    const d = bytes[at + 3]!;
    if (a === OPEN || b === OPEN || c === OPEN || d === OPEN) return slotOfTag(bytes, start, end);
    crc =
      THREE_AHEAD[(crc >> 8) ^ a]! ^
      TWO_AHEAD[(crc & 0xff) ^ b]! ^
      ONE_AHEAD[c]! ^
      CRC16_XMODEM[d]!;
  }
  for (; at < end; at++) {
    if (bytes[at] === OPEN) return slotOfTag(bytes, start, end);
    crc = ((crc << 8) & 0xffff) ^ CRC16_XMODEM[(crc >> 8) ^ bytes[at]!]!;
  }
  return crc & (SLOT_COUNT - 1);
}

/**
 * Returns a pseudo-random number in (0, 1) for each slot, which depends only on the shard's name.
 * These draws are a shuffle of evenly spaced values rather than independent ones, which halves the
 * variance of a shard's share of the slots.
 */
function drawsOf(name: string): Float64Array {
  const bytes = createHash('shake256', { outputLength: SLOT_COUNT * 8 })
    .update(name)
    .digest();
  const random = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const draws = new Float64Array(SLOT_COUNT);
  for (let slot = 0; slot < SLOT_COUNT; slot++) {
    const other = random.getUint32(slot * 8) % (slot + 1);
    const fraction = (random.getUint32(slot * 8 + 4) + 0.5) / 2 ** 32;
    draws[slot] = draws[other]!;
    draws[other] = (slot + fraction) / SLOT_COUNT;
  }
  return draws;
}

/**
 * Returns each slot's shard index. A slot goes to the shard with the highest `ln(draw) / weight`.
 */
export function slotTable(shards: readonly WeightedShard[]): Uint16Array {
  const table = new Uint16Array(SLOT_COUNT);
  const best = new Float64Array(SLOT_COUNT).fill(-Infinity);
  shards.forEach(({ name, weight }, index) => {
    const draws = drawsOf(name);
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      const score = Math.log(draws[slot]!) / weight;
      if (score > best[slot]! || (score === best[slot] && name < shards[table[slot]!]!.name)) {
        best[slot] = score;
        table[slot] = index;
      }
    }
  });
  return table;
}

/** A reshard uses each layout's table twice, and building one keeps a proxy's clients waiting. */
const recentTables = new LRUCache<string, Uint16Array>({ max: 2 });

function cachedSlotTable(shards: readonly WeightedShard[]): Uint16Array {
  const id = JSON.stringify(shards.map(({ name, weight }) => [name, weight]));
  if (!recentTables.has(id)) recentTables.set(id, slotTable(shards));
  return recentTables.get(id)!;
}

export function slots(shards: readonly WeightedShard[]): KeyRule {
  const table = cachedSlotTable(shards);
  return (bytes, start, end) => table[slotOf(bytes, start, end)]!;
}

export function slotsWithTags(shards: readonly WeightedShard[]): KeyRule {
  const table = cachedSlotTable(shards);
  return (bytes, start, end) => table[slotOfKey(bytes, start, end)]!;
}
