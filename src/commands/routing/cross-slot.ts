// The CROSSSLOT errors. Each starts with Redis's own words, and then gives the pin that would cure it.

import type { Router } from '../../fleet/router.js';
import { NO_BYTES } from '../../io/buffers.js';
import type { TagSyntax } from '../../placement/hash-tag.js';
import type { Args } from '../../resp/args.js';
import { error } from '../../resp/encode.js';
import type { CommandTable } from '../spec/command-table.js';
import { keyPositionsOf } from '../spec/key-positions.js';

/** The keys of a refused command or transaction, and the nodes' database that they are in. */
export interface RefusedKeys {
  readonly keys: readonly Buffer[];
  readonly db: number;
}

/** A prefix is suggested only if it can be copied from the error into a YAML file as it is. */
const PLAIN_PREFIX = /^[\w.@/-]{1,64}:/;
/** Applications that need a database of their own are shown this one. */
const EXAMPLE = { db: 1, port: 6381 };

function commonPrefixOf([first, ...others]: readonly Buffer[]): string | null {
  const [prefix] = PLAIN_PREFIX.exec(first?.toString('latin1', 0, 65) ?? '') ?? [];
  const isCommon = others.every((key) => key.toString('latin1', 0, prefix?.length) === prefix);
  return prefix !== undefined && isCommon ? prefix : null;
}

function pinAdvice(router: Router, { keys, db }: RefusedKeys): string {
  const [first = NO_BYTES] = keys;
  const shard = router.shardOf(first, 0, first.length, db).context.name;
  const prefix = commonPrefixOf(keys);
  if (prefix !== null && !router.hasPrefixPinsAt(Buffer.from(prefix)))
    return `Pin their prefix to one shard, with pins: [{prefix: "${prefix}", shard: ${shard}}], or pin the database if the application has other keys too`;
  if (db !== 0 && router.soleIndexOf(db) === null)
    return `Pin their database to one shard, with pins: [{db: ${db}, shard: ${shard}}]`;
  return (
    `Pin a database for this application to one shard, as in pins: [{db: ${EXAMPLE.db}, shard: ${shard}}] ` +
    `and listeners: [{listen: ${EXAMPLE.port}, db: ${EXAMPLE.db}}]`
  );
}

function tagExample({ open, close, delimiters }: TagSyntax): string {
  // An error reply is one line of text, so it cannot show every pair of bytes.
  if (!/^[!-~]{2}$/.test(delimiters)) return 'one hash tag, between the two hashTagDelimiters';
  const name = ['user:1', 'user1', '42'].find((it) => !it.includes(close)) ?? 'x';
  const tag = `${open}${name}${close}`;
  return `one hash tag, as in ${tag}:cart and ${tag}:orders`;
}

function crossSlotText(router: Router, refused: RefusedKeys): string {
  const start = "CROSSSLOT Keys in request don't hash to the same";
  const example = tagExample(router.tags);
  if (router.isCluster) return `${start} slot, which Redis Cluster requires. Give them ${example}`;
  const tags = router.hashTags
    ? `Or give them ${example}`
    : 'A hash tag, as in {user:1}:cart, would join them, but hashTags is off';
  return `${start} shard. ${pinAdvice(router, refused)}; see docs/frameworks.md. ${tags}`;
}

export function crossSlot(router: Router, refused: RefusedKeys): Buffer {
  return error(crossSlotText(router, refused));
}

export function crossSlotInTransaction(
  router: Router,
  refused: RefusedKeys,
  isWatching: boolean,
): Buffer {
  const advice = isWatching
    ? 'After WATCH, not even transactions.crossShard: split lifts this'
    : 'If this transaction need not be atomic across shards, set transactions.crossShard: split, which is unsafe for job queues';
  return error(`${crossSlotText(router, refused)}. ${advice}`);
}

/** The error for MOVE, COPY or SWAPDB between databases that pins have put on different shards. */
export function acrossDatabases(name: string, db: number, other: number): Buffer {
  return error(
    `CROSSSLOT '${name}' needs databases ${db} and ${other} on one shard, and a pin keeps them apart. ` +
      'Pin both to the same shard, or copy keys with DUMP and RESTORE',
  );
}

/** Lists the keys of a transaction's commands, for the advice in its error. */
export function keysInRequests(requests: Iterable<Args>, table: CommandTable): Buffer[] {
  return [...requests].flatMap((args) => {
    const command = table.find(args);
    return ((command && keyPositionsOf(command, args).keys) ?? []).map((at) => args.slice(at));
  });
}
