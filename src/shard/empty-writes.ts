// Commands that advance a master's offset and leave its data as it was.
//
// WAIT and WAITAOF wait for the last write of the link that asks. With one of these just ahead, they
// cover every write that the master had run by then, whichever link it came on.

import { startsWith } from '../resp/bytes.js';
import type { Word } from '../resp/encode.js';
import { RECORD_KEY, WAIT_CHANNEL } from './link/epoch-guard.js';

/** What FUNCTION DUMP gives when there is no library. */
const NO_FUNCTIONS = Buffer.from('0a005d9b5c400f7fa2da', 'hex');
const OUT_OF_MEMORY = Buffer.from('-OOM ');

/**
 * A node over its maxmemory takes SET from a script that has already run a write command. A cluster's
 * node refuses keys of other nodes, so the script looks for one of its own.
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

/** It advances the offset only outside a cluster, and only on a master that has had a replica. */
export const EMPTY_MESSAGE: readonly Word[] = ['PUBLISH', WAIT_CHANNEL, ''];
/** It also reaches the AOF. It needs Redis 7, and a node over its maxmemory refuses it. */
export const EMPTY_RESTORE: readonly Word[] = ['FUNCTION', 'RESTORE', NO_FUNCTIONS];
/** For a node over its maxmemory. No other command sees the key, but keyspace notifications do. */
export const TRANSIENT_KEY: readonly Word[] = ['EVAL', SET_AND_DELETE, 0, `${RECORD_KEY}:`];

export function isOutOfMemory(reply: Buffer): boolean {
  return startsWith(reply, 0, reply.length, OUT_OF_MEMORY);
}
