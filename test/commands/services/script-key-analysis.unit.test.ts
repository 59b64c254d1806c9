// Tests which scripts may run during a reshard before all the keys of their hash tag have moved.

import { expect, it } from 'vitest';
import { commandTableOf } from '../../../src/commands/pipeline/route-choice.js';
import { usesOnlyDeclaredKeys } from '../../../src/commands/services/script-key-analysis.js';
import { BUNDLED_ENTRIES } from '../../../src/commands/spec/bundled-commands.js';

const table = commandTableOf(BUNDLED_ENTRIES, { allow: [], deny: [] });

it.each([
  'return 1',
  "return redis.call('GET', KEYS[1])",
  'return redis.pcall("hset", KEYS[2], ARGV[1], ARGV[2])',
  "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) end",
  "local key = KEYS[1]\nlocal n = redis.call('INCR', key)\nredis.call('EXPIRE', key, 1)",
  "for i = 1, #KEYS do redis.call('INCR', KEYS[i]) end",
  "redis.log(redis.LOG_NOTICE, 'hi') return redis.call('TIME')",
  "local key = KEYS[1] -- the counter\nreturn redis.call('INCR', key)",
])('finds that %j uses only its declared keys', (script) => {
  expect(usesOnlyDeclaredKeys(script, table)).toBe(true);
});

it.each([
  "redis.call('GET', ARGV[1])",
  "redis.call('GET', 'fixed')",
  "redis.call('GET', KEYS[1] .. ':x')",
  "redis.call('GET', KEYS[1]:sub(2))",
  "redis.call('GET', KEYS[2] or ARGV[1])",
  "redis.call('GET', KEYS[1]) redis.call('GET', ARGV[1])",
  "redis.call('GET', redis.call('GET', KEYS[1]))",
  "server.call('GET', ARGV[1])",
  "redis['call']('GET', ARGV[1])",
  'redis.call(ARGV[1], KEYS[1], ARGV[2])',
  'redis.call(unpack(ARGV))',
  "local call = redis.call call('GET', ARGV[1])",
  "local r = redis r.call('GET', ARGV[1])",
  "local k = KEYS[1] .. ':x' redis.call('GET', k)",
  "local k = KEYS[1]\n  .. ':x' redis.call('GET', k)",
  "local k = KEYS[1] k = k .. ':x' redis.call('GET', k)",
  "local k = KEYS[1] k, n = ARGV[1], 1 redis.call('GET', k)",
  "local k = KEYS[1] for _, k in ipairs(ARGV) do redis.call('GET', k) end",
  "local k = KEYS[1] local function get(k) return redis.call('GET', k) end get(ARGV[1])",
  "KEYS[1] = ARGV[1] redis.call('GET', KEYS[1])",
  "table.insert(KEYS, ARGV[1]) redis.call('GET', KEYS[2])",
  "local KEYS = ARGV redis.call('GET', KEYS[1])",
  "redis.call('DEL', KEYS[1], ARGV[1])",
  "redis.call('MGET', KEYS[1], ARGV[1])",
  "redis.call('MSET', KEYS[1], 1, ARGV[1], 2)",
  "redis.call('RENAME', KEYS[1], ARGV[1])",
  "redis.call('RPOPLPUSH', KEYS[1], ARGV[1])",
  "redis.call('COPY', KEYS[1], ARGV[1])",
  "redis.call('ZUNIONSTORE', KEYS[1], 1, ARGV[1])",
  "redis.call('PFCOUNT', KEYS[1], ARGV[1])",
  "redis.call('SORT', KEYS[1], 'BY', ARGV[1])",
  "redis.call('SORT_RO', KEYS[1], 'GET', ARGV[1])",
  "redis.call('GEORADIUS', KEYS[1], 0, 0, 1, 'km', 'STORE', ARGV[1])",
  "redis.call('XREAD', 'STREAMS', ARGV[1], 0)",
  "redis.call('SELECT', 1) redis.call('GET', KEYS[1])",
  "redis.call('MOVE', KEYS[1], 1)",
  "redis.call('KEYS', ARGV[1])",
  "redis.call('SCAN', 0)",
  "local k = KEYS[1]:gsub('wait$', 'active') redis.call('LLEN', k)",
  "local k = KEYS[1]:sub(1, -6) redis.call('GET', k)",
  "local k = KEYS[2] or ARGV[1] redis.call('GET', k)",
  "local k = KEYS[2] and KEYS[2] .. ':x' redis.call('GET', k)",
  "local k = KEYS[1] -- the prefix\n  .. ':x' redis.call('GET', k)",
  "KEYS[1], n = KEYS[1] .. ':x', 1 redis.call('GET', KEYS[1])",
  "KEYS[at[1]] = ARGV[1] redis.call('GET', KEYS[1])",
])('finds that %j may use other keys', (script) => {
  expect(usesOnlyDeclaredKeys(script, table)).toBe(false);
});
