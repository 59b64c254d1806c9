// Hides the layout record from clients, and stops their commands from changing it.

import { randomFillSync } from 'node:crypto';
import type { Router } from '../../fleet/router.js';
import { formatRecord } from '../../layout/record.js';
import type { Args } from '../../resp/args.js';
import { array, bulk, command as encode, error, type Word } from '../../resp/encode.js';
import { elementsOf } from '../../resp/reply-scanner.js';
import { RECORD_KEY, RECORD_LIBRARY } from '../../shard/link/epoch-guard.js';
import { hashKey } from '../../shard/request.js';
import type { Command, Planner } from './context.js';
import { toAnyShard } from './plan.js';

const KEY = Buffer.from(RECORD_KEY);
/**
 * The hash of the record's key. The hot path has each key's hash already, so it compares a key's
 * bytes only when the hash matches this one.
 */
export const RECORD_HASH = hashKey(KEY, 0, KEY.length);
/** The record's key, encoded as an element of a reply. */
export const RECORD_ELEMENT = bulk(KEY);
export const RECORD_EXISTS = encode(['EXISTS', KEY]);

const NO_SUCH_KEY = randomFillSync(Buffer.from(KEY), KEY.length - 12);
const RESERVED = error(`ERR the key ${RECORD_KEY} is reserved for Keelway's layout record`);

/**
 * Checks an argument whose hash is RECORD_HASH. Returns an error if the command could change the
 * record. A read of the record goes ahead, after its argument has been overwritten with a name that
 * no key has.
 */
export function guardRecord({ access }: Command, args: Args, at: number): Buffer | null {
  const key = args.slice(at);
  if (!key.equals(KEY)) return null;
  if (access.endsWith('write')) return RESERVED;
  NO_SUCH_KEY.copy(key);
  return null;
}

/** Plans FUNCTION LIST, and leaves out the library in which a cluster's node keeps the record. */
export const listFunctions: Planner = (_command, args, _client, { router }) => {
  const parts = [toAnyShard(args.frame)];
  const name = bulk(RECORD_LIBRARY);
  const isShown = (library: Buffer): boolean => !elementsOf(library)[1]!.equals(name);
  return !router.involvesCluster
    ? { parts }
    : { parts, merge: ([reply]) => array(elementsOf(reply!).filter(isShown)) };
};

/**
 * This script runs FLUSHALL, FLUSHDB or SWAPDB, and puts the record back afterwards. FLUSHDB must
 * run in the client's database. For the other two, the script first selects the record's database.
 */
const KEEP_RECORD_SCRIPT = `
local key, home = ARGV[1], ARGV[2]
if ARGV[4] ~= 'flushdb' then redis.call('SELECT', home) end
local held = redis.pcall('GET', key)
redis.call('DEL', key)
local reply = redis.pcall(unpack(ARGV, 4))
redis.call('SELECT', home)
if type(held) ~= 'string' then held = redis.pcall('GET', key) end
redis.call('SET', key, type(held) == 'string' and held or ARGV[3])
return reply`;

/**
 * Encodes FLUSHALL, FLUSHDB or SWAPDB in a form that keeps the layout record. `name` must be in
 * lower case.
 */
export function keepingRecord(
  name: string,
  options: readonly Word[],
  { record, isCluster }: Router,
  recordDb: number,
): Buffer {
  if (record === null || isCluster) return encode([name, ...options]);
  return encode([
    'EVAL',
    KEEP_RECORD_SCRIPT,
    0,
    KEY,
    recordDb,
    formatRecord(record),
    name,
    ...options,
  ]);
}

const RANDOM_KEY_SCRIPT = `
for _ = 1, 200 do
  local key = redis.call('RANDOMKEY')
  if key ~= ARGV[1] then return key end
  if redis.call('DBSIZE') == 1 then break end
end
return false`;

export const RANDOM_KEY_BUT_RECORD = encode(['EVAL', RANDOM_KEY_SCRIPT, 0, KEY]);
