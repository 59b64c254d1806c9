// Commands that advance a master's replication offset without changing its data.
//
// WAIT and WAITAOF wait only for the last write on the link that sends them. With one of these
// commands just ahead, they cover every write that the master had run by then, from any link.

import { startsWith } from '../resp/bytes.js';
import type { Word } from '../resp/encode.js';
import { RECORD_KEY, WAIT_CHANNEL } from './link/epoch-guard.js';

/** The payload that FUNCTION DUMP returns when there is no library. */
const NO_FUNCTIONS = Buffer.from('0a005d9b5c400f7fa2da', 'hex');
const OUT_OF_MEMORY = Buffer.from('-OOM ');

/**
 * This script sets a key and deletes it again. It runs DEL first, because a node over its maxmemory
 * accepts SET only from a script that has already run a write command. A cluster node refuses the
 * keys of other nodes, so the script searches for a key that belongs to this one.
 */
const SET_AND_DELETE = `
local refusal
for n = 1, 200000 do
  local key = ARGV[1] .. n
  refusal = redis.pcall('DEL', key)
  if type(refusal) == 'number' then
    redis.call('SET', key, '')
    return redis.call('DEL', key)
  end
  if not string.find(refusal.err, 'non local key', 1, true) then break end
end
return refusal`;

/**
 * This command advances the offset only outside a cluster, and only on a master that has had a
 * replica.
 */
export const EMPTY_MESSAGE: readonly Word[] = ['PUBLISH', WAIT_CHANNEL, ''];
/**
 * This command also reaches the AOF. It needs Redis 7, and a node over its maxmemory refuses it.
 */
export const EMPTY_RESTORE: readonly Word[] = ['FUNCTION', 'RESTORE', NO_FUNCTIONS];
/**
 * The fallback for a node over its maxmemory. No other command can see its key, but the key does
 * cause keyspace notifications.
 */
export const TRANSIENT_KEY: readonly Word[] = ['EVAL', SET_AND_DELETE, 0, `${RECORD_KEY}:`];

export function isOutOfMemory(reply: Buffer): boolean {
  return startsWith(reply, 0, reply.length, OUT_OF_MEMORY);
}
