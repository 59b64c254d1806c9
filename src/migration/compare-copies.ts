// Checks whether a key that already exists on its target shard equals the copy on its source.
//
// Equal values can have different dumps, because a hash table's order and a value's encoding depend
// on the process. So each node computes a digest of the value that depends on neither.

import { decodeReply } from '../resp/decode.js';
import type { AsyncLink } from './async-link.js';

/**
 * How far the two copies' remaining TTLs may differ. Each master computes the TTL by its own clock,
 * and the clocks may be this far apart.
 */
const EXPIRY_TOLERANCE_MS = 3000;

/**
 * This script returns a key's type, digest and PTTL. For a module's type, the digest covers only
 * the length of the dump.
 */
const DESCRIBE = `
local key = ARGV[1]
local type = redis.call('TYPE', key).ok
local sums = {0, 0, 0}
local function add(first, second)
  local hex = redis.sha1hex(#first .. ':' .. first .. second)
  for n = 1, 3 do sums[n] = (sums[n] + tonumber(string.sub(hex, 8 * n - 7, 8 * n), 16)) % 4294967296 end
end
if type == 'string' then
  add('', redis.call('GET', key))
elseif type == 'list' then
  for n, element in ipairs(redis.call('LRANGE', key, 0, -1)) do add(tostring(n), element) end
elseif type == 'set' then
  for _, member in ipairs(redis.call('SMEMBERS', key)) do add(member, '') end
elseif type == 'hash' then
  local all = redis.call('HGETALL', key)
  for n = 1, #all, 2 do add(all[n], all[n + 1]) end
elseif type == 'zset' then
  local all = redis.call('ZRANGE', key, 0, -1, 'WITHSCORES')
  for n = 1, #all, 2 do add(all[n], string.format('%.17g', tonumber(all[n + 1]))) end
elseif type == 'stream' then
  for _, entry in ipairs(redis.call('XRANGE', key, '-', '+')) do add(entry[1], cjson.encode(entry[2])) end
  for _, group in ipairs(redis.call('XINFO', 'GROUPS', key)) do add(group[2], group[6] .. ' ' .. group[8]) end
elseif type ~= 'none' then
  add('', tostring(#redis.call('DUMP', key)))
end
return {type, table.concat(sums, ' '), redis.call('PTTL', key)}`;

type Description = [type: string, digest: string, ttlMs: number];

async function describe(link: AsyncLink, key: Buffer): Promise<Description> {
  const [reply] = await link.run([['EVAL', DESCRIBE, 0, key]]);
  return decodeReply(reply!) as Description;
}

/**
 * Compares the two copies of a key. Both links must have the key's database selected. `gone` means
 * that one copy has expired or been removed, so the caller must try the key again.
 */
export async function compareCopies(
  from: AsyncLink,
  to: AsyncLink,
  key: Buffer,
): Promise<'same' | 'different' | 'gone'> {
  // Clients may change the target's copy once the source's is gone, so the source is asked last.
  const [type, digest, ttl] = await describe(to, key);
  const [sourceType, sourceDigest, sourceTtl] = await describe(from, key);
  if (type === 'none' || sourceType === 'none') return 'gone';
  const isSameExpiry =
    ttl < 0 === sourceTtl < 0 && Math.abs(ttl - sourceTtl) <= EXPIRY_TOLERANCE_MS;
  return type === sourceType && digest === sourceDigest && isSameExpiry ? 'same' : 'different';
}
