// Commands over all of the keys. None of them shows the layout record, or loses it.

import { isNil } from '../../resp/bytes.js';
import { array, command as encode, error, integer } from '../../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { User } from '../access/user.js';
import type { Command } from '../command.js';
import { ONE_DATABASE, unsupported } from '../errors.js';
import {
  hasRecordKey,
  keepingRecord,
  RANDOM_KEY_BUT_RECORD,
  RECORD_ELEMENT,
  RECORD_EXISTS,
} from '../move/hidden-record.js';
import type { Part, Planner } from '../plan.js';
import type { Layout } from '../scope.js';
import { toEveryShard } from './fleet.js';

const DBSIZE = encode(['DBSIZE']);
/** Nothing on a cluster's node would tell a key on its way there that a flush has passed. */
const FLUSH_IN_MOVE = error(
  'ERR FLUSHALL and FLUSHDB cannot run while keys are moving into or out of a cluster',
);
const SWAP_IN_MOVE = error('ERR SWAPDB cannot run while a reshard is moving keys');

/** In a move the old homes go first and then the new, so that no key slips past on its way. */
function toEveryHome(frame: Buffer, access: Command['access'], layout: Layout): Part[] {
  if (layout.arrivals === null) return toEveryShard(frame, access, layout);
  const { from, to } = layout.arrivals.geometry;
  const partFor = (shard: number): Part => ({ shard, frame, access, keyHashes: null });
  return [
    ...from.places.map(partFor),
    ...to.places.map((it) => ({ ...partFor(it), isLate: true })),
  ];
}

/** One list of the keys in these lists, less those that the user may not touch. */
export function visibleKeys(lists: readonly Buffer[], user: User, mayRepeat = false): Buffer {
  const hasRecord = lists.some((list) => list.includes(RECORD_ELEMENT));
  if (lists.length === 1 && user.hasAllKeys && !hasRecord) return lists[0]!;
  let keys = lists.flatMap(elementsOf);
  if (hasRecord) keys = keys.filter((key) => !key.equals(RECORD_ELEMENT));
  if (mayRepeat) keys = [...new Map(keys.map((key) => [key.toString('latin1'), key])).values()];
  return array(user.hasAllKeys ? keys : keys.filter((key) => user.mayTouch(payloadOf(key))));
}

export const listKeys: Planner = (_command, args, { user }, { layout }) => ({
  parts: toEveryHome(args.frame, 'master-read', layout),
  merge: (replies) => visibleKeys(replies, user!, layout.arrivals !== null),
});

/** Under `backend.db`, the nodes' other databases are not the clients' to empty. */
export const flush: Planner = ({ entry }, args, _client, { layout, settings: { backend } }) => {
  if (layout.arrivals !== null && layout.cluster !== null) return FLUSH_IN_MOVE;
  const name = backend.db === 0 ? entry.name : 'flushdb';
  const frame = keepingRecord(name, args.rest(1), layout, backend.db);
  const parts = toEveryHome(frame, 'opaque-write', layout);
  return { parts, merge: ([reply]) => reply!, whenHalfRun: 'repeat' };
};

export const swapDb: Planner = (_command, args, _client, { layout, settings }) => {
  if (settings.backend.db !== 0) return unsupported('swapdb', ONE_DATABASE);
  if (layout.arrivals !== null) return SWAP_IN_MOVE;
  const frame = keepingRecord('swapdb', args.rest(1), layout, 0);
  return { parts: toEveryShard(frame, 'opaque-write', layout), merge: ([reply]) => reply! };
};

/** The parts that count each shard's keys, and the counts in their replies. */
function census(layout: Layout): [Part[], (replies: readonly Buffer[]) => number[]] {
  const counts = toEveryShard(DBSIZE, 'master-read', layout);
  const records = toEveryShard(RECORD_EXISTS, 'master-read', layout).filter((_, n) =>
    hasRecordKey(layout.shards[n]!, layout),
  );
  // The shards that have the key come first.
  const sizesIn = (replies: readonly Buffer[]): number[] =>
    counts.map((_, n) => {
      const hidden = n < records.length ? countAt(replies[counts.length + n]!, 0) : 0;
      return Math.max(countAt(replies[n]!, 0) - hidden, 0);
    });
  return [[...counts, ...records], sizesIn];
}

const total = (sizes: readonly number[]): number => sizes.reduce((sum, size) => sum + size, 0);

export const countKeys: Planner = (_command, _args, _client, { layout }) => {
  const [parts, sizesIn] = census(layout);
  return { parts, merge: (replies) => integer(total(sizesIn(replies))) };
};

/** Each shard's chance is in proportion to its keys. */
export const randomKey: Planner = (_command, args, _client, { layout }) => {
  const parts = toEveryShard(args.frame, 'master-read', layout).map((part, n) =>
    hasRecordKey(layout.shards[n]!, layout) ? { ...part, frame: RANDOM_KEY_BUT_RECORD } : part,
  );
  const [counts, sizesIn] = census(layout);
  const merge = (replies: readonly Buffer[]): Buffer => {
    const keys = replies.slice(0, parts.length);
    const sizes = sizesIn(replies.slice(parts.length)).map((size, n) =>
      isNil(keys[n]!, 0) ? 0 : Math.max(size, 1),
    );
    let ticket = Math.random() * total(sizes);
    return keys.find((_, n) => (ticket -= sizes[n]!) < 0) ?? keys[0]!;
  };
  return { parts: [...parts, ...counts], merge };
};
