// Reads one entry of `shards`: `name`, `name=host:port`, or a mapping that may add a weight.

import { z } from 'zod';
import { parseNodeEndpoint, type Endpoint } from './endpoint.js';
import { withKnownKeys } from './entry-keys.js';
import { withKind } from './field-kinds.js';
import { integer, isMapping, trimmed } from './fields.js';
import { BadValue } from './problem.js';

export interface ShardEntry {
  readonly name: string;
  readonly weight: number;
  readonly address?: Endpoint;
}

export const NODE_PORT = 6379;
export const MAX_WEIGHT = 1000;

// The doc comments below are published like those in schema.ts. After a change, run `npm run
// schema`.
const fields = z.object({
  /**
   * The master's name in Sentinel, which is also the name that placement hashes. It must be unique,
   * and have no spaces or commas.
   */
  name: trimmed(readName),
  /**
   * The shard's share of the keys, relative to the other shards. With 0, it holds only what is
   * [pinned](pins.md) to it.
   */
  weight: integer(0, MAX_WEIGHT).default(1),
  /**
   * The address of a fixed node, which is reached without Sentinel. It has no failover and no known
   * replicas. An absolute path is a Unix socket.
   */
  address: trimmed((text) => parseNodeEndpoint(text, NODE_PORT)).optional(),
});

export const SHARD_KEYS: readonly string[] = Object.keys(fields.shape);

export const shardEntry: z.ZodType<ShardEntry> = withKind(
  z.preprocess(
    (entry, context) =>
      isMapping(entry)
        ? withKnownKeys(entry, SHARD_KEYS, 'a shard', context)
        : expandShorthand(entry),
    fields,
  ),
  { is: 'entry', fields, hasShorthand: true },
);

function expandShorthand(entry: unknown): unknown {
  const fixed = typeof entry === 'string' ? /^([^=]*)=(.*)$/s.exec(entry) : null;
  return fixed ? { name: fixed[1], address: fixed[2] } : { name: entry };
}

function readName(name: string): string {
  // Names are printed and logged, so one must never be a URL with a password in it.
  if (/:\/\/|:.*@/.test(name)) {
    throw new BadValue('must be a name, not a URL; write a fixed node as NAME=ADDRESS');
  }
  // Sentinel's events separate their fields with spaces.
  if (/[\s,\p{C}]/u.test(name)) {
    throw new BadValue('cannot hold a space, a comma or an invisible character');
  }
  return name;
}
