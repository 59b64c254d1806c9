// The commands that concern all keys: KEYS, DBSIZE, RANDOMKEY, FLUSHALL, FLUSHDB and SWAPDB. None
// of them shows or deletes the layout record.

import type { Router } from '../../fleet/router.js';
import { isNil } from '../../resp/bytes.js';
import { array, command as encode, error, integer } from '../../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../../resp/reply-scanner.js';
import type { User } from '../acl/user.js';
import type { Command, Planner } from '../routing/context.js';
import { acrossDatabases } from '../routing/cross-slot.js';
import {
  keepingRecord,
  RANDOM_KEY_BUT_RECORD,
  RECORD_ELEMENT,
  RECORD_EXISTS,
} from '../routing/hidden-record.js';
import type { Part } from '../routing/plan.js';
import { ONE_DATABASE, unsupported } from '../spec/errors.js';
import { toEveryShard } from './every-shard.js';

const DBSIZE = encode(['DBSIZE']);
/**
 * A migrator notices a flush by watching the layout record's key, which a cluster's node does not
 * have. So a key that is being moved there could survive the flush.
 */
const FLUSH_IN_RESHARD = error(
  'ERR FLUSHALL and FLUSHDB cannot run while keys are moving into or out of a cluster',
);
const SWAP_IN_RESHARD = error('ERR SWAPDB cannot run while a reshard is moving keys');

/** During a reshard, the parts for the new shards wait for the replies of the old ones. */
function toEveryKey(
  frame: Buffer,
  access: Command['access'],
  router: Router,
  db: number | null,
): Part[] {
  return router
    .roundsOver(db)
    .flatMap((shards, round) =>
      shards.map((shard) => ({ shard, frame, access, keyHashes: null, isSecondRound: round > 0 })),
    );
}

/**
 * Joins lists of keys into one, without the layout record and the keys that the user may not use.
 */
export function visibleKeys(lists: readonly Buffer[], user: User, mayRepeat = false): Buffer {
  const hasRecord = lists.some((list) => list.includes(RECORD_ELEMENT));
  if (lists.length === 1 && user.hasAllKeys && !hasRecord) return lists[0]!;
  let keys = lists.flatMap(elementsOf);
  if (hasRecord) keys = keys.filter((key) => !key.equals(RECORD_ELEMENT));
  if (mayRepeat) keys = [...new Map(keys.map((key) => [key.toString('latin1'), key])).values()];
  return array(user.hasAllKeys ? keys : keys.filter((key) => user.mayTouch(payloadOf(key))));
}

export const listKeys: Planner = (_command, args, { user }, { router }, db) => ({
  parts: toEveryKey(args.frame, 'master-read', router, db),
  merge: (replies) => visibleKeys(replies, user!, router.isResharding),
});

/** For a client that is kept to one database, FLUSHALL becomes FLUSHDB. */
export const flush: Planner = ({ entry }, args, { onlyDb }, { router, settings }, db) => {
  if (router.isResharding && router.involvesCluster) return FLUSH_IN_RESHARD;
  const name = onlyDb === null ? entry.name : 'flushdb';
  const frame = keepingRecord(name, args.rest(1), router, settings.backend.db);
  const parts = toEveryKey(frame, 'opaque-write', router, name === 'flushdb' ? db : null);
  return { parts, merge: ([reply]) => reply!, whenHalfRun: 'repeat' };
};

export const swapDb: Planner = (_command, args, { onlyDb }, { router, catalog }) => {
  if (onlyDb !== null) return unsupported('swapdb', ONE_DATABASE);
  if (router.isResharding) return SWAP_IN_RESHARD;
  const [first, second] = [args.integer(1), args.integer(2)];
  // Redis says what is wrong with a database that does not exist.
  const doExist = [first, second].every((db) => db >= 0 && db < catalog.server.databases);
  if (doExist && !router.arePlacedAlike(first, second))
    return acrossDatabases('swapdb', first, second);
  const frame = keepingRecord('swapdb', args.rest(1), router, 0);
  return { parts: toEveryShard(frame, 'opaque-write', router), merge: ([reply]) => reply! };
};

/** Makes one part for each shard that may hold keys of the database, in the order of the shards. */
function toShardsOf(db: number, frame: Buffer, router: Router): Part[] {
  return [...new Set(router.roundsOver(db).flat())]
    .sort((a, b) => a - b)
    .map((shard) => ({ shard, frame, access: 'master-read', keyHashes: null }));
}

const hasRecordKey = ({ shard }: Part, router: Router): boolean =>
  router.hasRecordKey(router.shards[shard!]!);

/**
 * Returns the parts that count each shard's keys, and a function that reads the counts from their
 * replies.
 */
function keyCountsOf(
  router: Router,
  db: number,
): [Part[], (replies: readonly Buffer[]) => number[]] {
  const counts = toShardsOf(db, DBSIZE, router);
  const records = toShardsOf(db, RECORD_EXISTS, router).filter((it) => hasRecordKey(it, router));
  // The shards that keep the record in a key come first in `router.shards`, so their indexes match.
  const sizesIn = (replies: readonly Buffer[]): number[] =>
    counts.map((_, n) => {
      const hidden = n < records.length ? countAt(replies[counts.length + n]!, 0) : 0;
      return Math.max(countAt(replies[n]!, 0) - hidden, 0);
    });
  return [[...counts, ...records], sizesIn];
}

const total = (sizes: readonly number[]): number => sizes.reduce((sum, size) => sum + size, 0);

export const countKeys: Planner = (_command, _args, _client, { router }, db) => {
  const [parts, sizesIn] = keyCountsOf(router, db);
  return { parts, merge: (replies) => integer(total(sizesIn(replies))) };
};

/**
 * Picks a shard with a chance in proportion to its number of keys, and gives that shard's random
 * key.
 */
export const randomKey: Planner = (_command, args, _client, { router }, db) => {
  const parts = toShardsOf(db, args.frame, router).map((part) =>
    hasRecordKey(part, router) ? { ...part, frame: RANDOM_KEY_BUT_RECORD } : part,
  );
  const [counts, sizesIn] = keyCountsOf(router, db);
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
