// Reads one entry of `shards`: `name`, `name=host:port`, or a mapping that may add a weight.

import { z } from 'zod';
import { parseEndpoint, type Endpoint } from './endpoint.js';
import { integer, isMapping, trimmed } from './fields.js';
import { BadValue } from './problem.js';
import { findWord, nearestWord } from './spelling.js';

export interface ShardEntry {
  readonly name: string;
  readonly weight: number;
  readonly address?: Endpoint;
}

const NODE_PORT = 6379;
const MAX_WEIGHT = 1000;

const fields = z.object({
  name: trimmed(readName),
  weight: integer(1, MAX_WEIGHT).default(1),
  address: trimmed((text) => parseEndpoint(text, NODE_PORT)).optional(),
});

export const SHARD_KEYS: readonly string[] = Object.keys(fields.shape);

export const shardEntry: z.ZodType<ShardEntry> = z.preprocess((entry, context) => {
  if (!isMapping(entry)) return expandShorthand(entry);
  const known: Record<string, unknown> = {};
  for (const [typed, value] of Object.entries(entry)) {
    const key = findWord(typed, SHARD_KEYS);
    if (key === undefined) {
      const path = /^[\w.-]+$/.test(typed) && value !== null ? [typed] : [];
      context.addIssue({ code: 'custom', path, message: describeUnknown(typed) });
    } else if (key in known) {
      context.addIssue({ code: 'custom', path: [key], message: 'is set twice' });
    } else {
      known[key] = value;
    }
  }
  return known;
}, fields);

function expandShorthand(entry: unknown): unknown {
  const fixed = typeof entry === 'string' ? /^([^=]*)=(.*)$/s.exec(entry) : null;
  return fixed ? { name: fixed[1], address: fixed[2] } : { name: entry };
}

function describeUnknown(typed: string): string {
  const nearest = nearestWord(typed, SHARD_KEYS);
  return nearest === undefined
    ? `unknown key; a shard has ${SHARD_KEYS.join(', ')}`
    : `unknown key; did you mean ${nearest}?`;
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
