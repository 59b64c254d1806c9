// Commands that go to every master.

import type { Args } from '../../resp/args.js';
import { array, command as encode, error } from '../../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import { isNil } from '../../resp/bytes.js';
import type { User } from '../access/user.js';
import type { Command } from '../command.js';
import { ONE_DATABASE, unsupported } from '../errors.js';
import type { Part, Plan, Planner } from '../plan.js';
import type { Layout } from '../scope.js';

/** They go on the clients' own links, so they keep their place among those clients' commands. */
export function toEveryShard(frame: Buffer, access: Command['access'], layout: Layout): Part[] {
  return layout.shards.map((_, shard) => ({ shard, frame, access, keyHashes: null }));
}

/** Without `merge`, all must succeed, and the first one's reply stands for them. */
export function everyShard(merge?: Plan['merge']): Planner {
  return ({ entry }, args, _client, { layout }) => {
    const access = entry.flags.includes('write') ? 'opaque-write' : 'master-read';
    const parts = toEveryShard(args.frame, access, layout);
    return merge !== undefined && parts.length > 1 ? { parts, merge } : { parts };
  };
}

/** One list of the keys in these lists, less those that the user may not touch. */
export function visibleKeys(lists: readonly Buffer[], user: User): Buffer {
  if (lists.length === 1 && user.hasAllKeys) return lists[0]!;
  const keys = lists.flatMap(elementsOf);
  return array(user.hasAllKeys ? keys : keys.filter((key) => user.mayTouch(payloadOf(key))));
}

export const listKeys: Planner = (_command, args, { user }, { layout }) => ({
  parts: toEveryShard(args.frame, 'master-read', layout),
  merge: (replies) => visibleKeys(replies, user!),
});

/** Under `backend.db`, the nodes' other databases are not the clients' to empty. */
export const flushAll: Planner = (_command, args, _client, { layout, settings }) => {
  const frame = settings.backend.db === 0 ? args.frame : encode(['FLUSHDB', ...args.rest(1)]);
  return { parts: toEveryShard(frame, 'opaque-write', layout) };
};

export const swapDb: Planner = (command, args, client, scope) =>
  scope.settings.backend.db === 0
    ? everyShard()(command, args, client, scope)
    : unsupported('swapdb', ONE_DATABASE);

const DBSIZE = encode(['DBSIZE']);

/** Each shard's chance is in proportion to its keys. */
export const randomKey: Planner = (_command, args, _client, { layout }) => {
  const parts = toEveryShard(args.frame, 'master-read', layout);
  if (parts.length === 1) return { parts };
  const merge = (replies: readonly Buffer[]): Buffer => {
    const keys = replies.slice(0, parts.length);
    const sizes = keys.map((key, n) =>
      isNil(key, 0) ? 0 : Math.max(countAt(replies[parts.length + n]!, 0), 1),
    );
    let ticket = Math.random() * sizes.reduce((total, size) => total + size, 0);
    return keys.find((_, n) => (ticket -= sizes[n]!) < 0) ?? keys[0]!;
  };
  return { parts: [...parts, ...toEveryShard(DBSIZE, 'master-read', layout)], merge };
};

const SLOWLOG_DEFAULT_COUNT = 10;

function newestOf(args: Args): Plan['merge'] {
  const count = args.count > 2 ? args.integer(2) : SLOWLOG_DEFAULT_COUNT;
  return (replies) => {
    const entries = replies
      .flatMap(elementsOf)
      .map((entry) => ({ entry, time: countAt(elementsOf(entry)[1]!, 0) }))
      .sort((a, b) => b.time - a.time);
    return array(entries.slice(0, count < 0 ? undefined : count).map(({ entry }) => entry));
  };
}

export const slowLog: Planner = (command, args, client, scope) =>
  everyShard(newestOf(args))(command, args, client, scope);

/** For a report on one node, which has no meaning once merged with another's. */
export const onlyShard: Planner = ({ entry: { name } }, args, _client, { layout }) => {
  if (layout.shards.length === 1) return { parts: toEveryShard(args.frame, 'master-read', layout) };
  const words = name.replace('|', ' ').toUpperCase();
  return error(`ERR '${name}' concerns one node; use PROXY NODE <shard> ${words}`);
};
