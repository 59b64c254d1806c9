// Every setting, with its kind and default. Variable names and spelling hints derive from it.

import { z } from 'zod';
import { addressMap } from './address-map-field.js';
import { commandNameOf } from './command-name.js';
import {
  DEFAULT_LISTEN,
  MAX_DATABASE,
  parseAdmin,
  parseEndpoint,
  parseListener,
} from './endpoint.js';
import {
  boolean,
  clientPassword,
  credential,
  duration,
  integer,
  keyword,
  list,
  size,
  trimmed,
} from './fields.js';
import { certificateFile, keyFile, passwordFile } from './files.js';
import { BadValue } from './problem.js';
import { NODE_PORT, shardEntry } from './shard-entry.js';
import { userEntry } from './user-entry.js';

const SENTINEL_PORT = 26379;
const MAX_LINKS_PER_NODE = 64;
const MIB = 1024 * 1024;

const commandName = trimmed(commandNameOf);
const count = integer(1, 2 ** 31 - 1);

const socketMode = trimmed((text) => {
  const [, digits] = /^(?:0o?)?([0-7]{3})$/.exec(text) ?? [];
  if (digits === undefined) throw new BadValue('must be three octal digits, such as 660');
  return parseInt(digits, 8);
});

/** What the proxy shows to nodes or sentinels, and asks of them. */
const access = {
  username: credential.optional(),
  password: credential.optional(),
  passwordFile: passwordFile.optional(),
  tls: boolean.optional(),
  caFile: certificateFile.optional(),
  certFile: certificateFile.optional(),
  keyFile: keyFile.optional(),
  serverName: trimmed((text) => parseEndpoint(text, 1).address.host).optional(),
};

export const schema = z.object({
  listen: trimmed(parseListener).default(DEFAULT_LISTEN),
  socketMode: socketMode.optional(),
  admin: trimmed(parseAdmin).optional(),
  sentinels: list(trimmed((text) => parseEndpoint(text, SENTINEL_PORT))).default([]),
  shards: list(shardEntry).default([]),
  cluster: list(trimmed((text) => parseEndpoint(text, NODE_PORT))).default([]),
  addressMap: addressMap.optional(),
  placement: keyword('slots', 'jedis', 'ketama', 'modulo').default('slots'),
  hashTags: boolean.optional(),
  allowDisagreement: boolean.default(false),
  reads: z.object({
    from: keyword('replica', 'master').default('replica'),
    onMiss: keyword('master', 'nil').default('master'),
    maxLagMs: duration(0).default(1000),
  }),
  writes: z.object({ ack: keyword('master', 'replica', 'replica-if-any').default('master') }),
  failover: z.object({
    holdMs: duration(0).optional(),
    extendHold: boolean.optional(),
    failFast: boolean.default(false),
    inspectBacklog: boolean.default(true),
    onMasterRestart: keyword('accept', 'promote').default('accept'),
  }),
  transactions: z.object({ crossShard: keyword('refuse', 'split').default('refuse') }),
  scripts: z.object({ keys: keyword('tagged', 'declared').default('tagged') }),
  commands: z.object({
    allow: list(commandName).default([]),
    deny: list(commandName).default([]),
  }),
  limits: z.object({
    requestBytes: size(1024).default(1024 * MIB),
    arguments: count.default(4_000_000),
    inlineBytes: size(16).default(MIB / 16),
    replyBytes: size(MIB).default(2048 * MIB),
    listReplyBytes: size(MIB).default(192 * MIB),
    replyDepth: integer(8, 1000).default(128),
    clientOutputBytes: size(MIB / 16).default(256 * MIB),
    totalBufferBytes: size(MIB).default(256 * MIB),
    heldCommands: count.default(250_000),
    clients: count.default(20_000),
    borrowedLinks: count.default(8192),
    authTimeoutMs: duration(1).default(10_000),
    subscriberBytes: size(MIB / 16).default(32 * MIB),
    scriptCacheBytes: size(0).default(16 * MIB),
  }),
  backend: z.object({
    ...access,
    db: integer(0, MAX_DATABASE).optional(),
    connectTimeoutMs: duration(1).default(2000),
    timeoutMs: duration(1).default(30_000),
    linksPerNode: integer(1, MAX_LINKS_PER_NODE).default(1),
  }),
  sentinel: z.object({
    ...access,
    timeoutMs: duration(1).default(1000),
    pollMs: duration(1).default(1000),
  }),
  auth: z.object({
    password: clientPassword.optional(),
    passwordFile: passwordFile.optional(),
    users: list(userEntry).default([]),
    allowRemoteWithoutPassword: boolean.default(false),
  }),
  tls: z.object({
    certFile: certificateFile.optional(),
    keyFile: keyFile.optional(),
    clientCaFile: certificateFile.optional(),
  }),
  page: z.object({
    password: clientPassword.optional(),
    passwordFile: passwordFile.optional(),
    sampleKeys: boolean.default(true),
  }),
  shutdown: z.object({ timeoutMs: duration(0).default(5000) }),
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
