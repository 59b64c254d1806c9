// Tells whether a key that is already on its target is the same as the one on its source.
//
// Equal values can have different dumps, since a hash table's order and a value's encoding depend on
// the process. So each node describes the value by a digest that does not depend on either.

import { decodeReply } from '../resp/decode.js';
import type { AsyncLink } from './async-link.js';

/** The masters' clocks may be this far apart, and each gives the time that the key has left. */
const EXPIRY_TOLERANCE_MS = 3000;

/** Gives the key's type, digest and PTTL. Of a module's type only the length of the dump is known. */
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
 * Both lines must be on the key's database. `gone` means that one copy has expired or been removed,
 * so that the key must be looked at again.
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
