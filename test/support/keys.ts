// Makes key names, and says which slot or shard a key belongs to.

import { parseSettings } from '../../src/config/parse.js';
import { createPlacement } from '../../src/placement/placement.js';
import { slotOfKey } from '../../src/placement/slots.js';

export function range(length: number): number[] {
  return Array.from({ length }, (_, n) => n);
}

export function keysNamed(prefix: string, count: number): string[] {
  return range(count).map((n) => `${prefix}:${n}`);
}

/** Returns the first of `prefix:0`, `prefix:1` and so on that meets the condition. */
export function firstKeyWhere(prefix: string, condition: (key: string) => boolean): string {
  for (let n = 0; ; n++) if (condition(`${prefix}:${n}`)) return `${prefix}:${n}`;
}

export function slotOf(key: string): number {
  return slotOfKey(Buffer.from(key), 0, Buffer.byteLength(key));
}

/** Returns a function that names the shard on which this config places a key. */
export function homesUnder(config: object): (key: string) => string {
  const settings = parseSettings(config);
  const { shardOf } = createPlacement(settings);
  return (key) => settings.shards[shardOf(Buffer.from(key), 0, Buffer.byteLength(key))]!.name;
}
