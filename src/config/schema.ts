// Every setting, with its kind and default. Variable names and spelling hints derive from it.

import { z } from 'zod';
import { DEFAULT_LISTEN, MAX_DATABASE, parseEndpoint, parseListener } from './endpoint.js';
import {
  boolean,
  credential,
  duration,
  integer,
  keyword,
  list,
  size,
  trimmed,
  verbatim,
} from './fields.js';
import { BadValue } from './problem.js';
import { shardEntry } from './shard-entry.js';

const SENTINEL_PORT = 26379;
const MAX_LINKS_PER_NODE = 64;
const MIB = 1024 * 1024;

// An empty one is more often a secret that failed to arrive than a wish to let everybody in.
const clientPassword = verbatim((text) => {
  if (text === '') throw new BadValue('is empty; give a password, or remove the setting');
  return text;
});

const commandName = trimmed((text) => {
  const name = text.toLowerCase().replace(/\s*\|\s*|\s+/, '|');
  if (/^[a-z_][\w.:-]*(\|[\w.-]+)?$/.test(name)) return name;
  throw new BadValue('must be the name of a command, such as keys or config|set');
});

export const schema = z.object({
  listen: trimmed(parseListener).default(DEFAULT_LISTEN),
  sentinels: list(trimmed((text) => parseEndpoint(text, SENTINEL_PORT))).default([]),
  shards: list(shardEntry).default([]),
  placement: keyword('slots', 'jedis', 'ketama', 'modulo').default('slots'),
  hashTags: boolean.optional(),
  reads: z.object({
    from: keyword('replica', 'master').default('replica'),
    onMiss: keyword('master', 'nil').default('master'),
    maxLagMs: duration(0).default(1000),
  }),
  writes: z.object({ ack: keyword('master', 'replica').default('master') }),
  failover: z.object({
    holdMs: duration(0).default(30_000),
    inspectBacklog: boolean.default(true),
  }),
  transactions: z.object({ crossShard: keyword('refuse', 'split').default('refuse') }),
  commands: z.object({
    allow: list(commandName).default([]),
    deny: list(commandName).default([]),
  }),
  limits: z.object({
    subscriberBytes: size(MIB / 16).default(32 * MIB),
    scriptCacheBytes: size(0).default(16 * MIB),
  }),
  backend: z.object({
    username: credential.optional(),
    password: credential.optional(),
    db: integer(0, MAX_DATABASE).optional(),
    connectTimeoutMs: duration(1).default(2000),
    timeoutMs: duration(1).default(30_000),
    linksPerNode: integer(1, MAX_LINKS_PER_NODE).default(1),
  }),
  sentinel: z.object({
    username: credential.optional(),
    password: credential.optional(),
    timeoutMs: duration(1).default(1000),
    pollMs: duration(1).default(1000),
  }),
  auth: z.object({
    password: clientPassword.optional(),
    allowRemoteWithoutPassword: boolean.default(false),
  }),
  log: z.object({
    level: keyword('debug', 'info', 'warn', 'error', 'silent').default('info'),
    format: keyword('auto', 'json', 'pretty').default('auto'),
  }),
});

/** Each value is valid alone; defaults that depend on another setting are still open. */
export type Draft = z.output<typeof schema>;

/** The keys that group settings, such as `reads`. */
export const SECTIONS: readonly string[] = Object.entries(schema.shape)
  .filter(([, field]) => field instanceof z.ZodObject)
  .map(([key]) => key);

/** Full names, such as `listen` and `reads.onMiss`. */
export const SETTING_NAMES: readonly string[] = Object.entries(schema.shape).flatMap(
  ([key, field]) =>
    field instanceof z.ZodObject ? Object.keys(field.shape).map((sub) => `${key}.${sub}`) : [key],
);

/** Takes a setting's full name, or its key alone. */
export function isSecret(name: string): boolean {
  return /(^|\.)password$/i.test(name);
}
