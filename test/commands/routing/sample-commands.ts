// Lists a working use of every command that has keys. `@name` is a key that SEED fills or leaves
// absent.

export const SEED = [
  'SET @string hello',
  'SET @number 10',
  'SET @expiring hello PXAT 99999999999000',
  'RPUSH @list 3 1 2',
  'HSET @hash field 1',
  'SADD @set 1',
  'SADD @set2 1 2',
  'ZADD @zset 1.5 a',
  'ZADD @zset2 1 a 2 b',
  'GEOADD @geo 13.36 38.11 palermo 15.08 37.5 catania',
  'PFADD @hll a b',
  'XADD @stream 1-1 field value',
  'XADD @stream 2-1 field value',
  'XGROUP CREATE @stream group 0',
  'XREADGROUP GROUP group alice COUNT 1 STREAMS @stream >',
];

/** `<dump>` stands for what DUMP gives for a string. */
export const SINGLE_KEY = lines(`
  APPEND @string !; DECR @number; DECRBY @number 3; GET @string; GET @absent; GETDEL @string
  GETEX @expiring PERSIST; GETRANGE @string 1 3; GETSET @string new; INCR @number
  INCRBY @number 3; INCRBYFLOAT @number 0.5; PSETEX @absent 100000 v; SET @string v GET
  SET @string v NX; SETEX @absent 100 v; SETNX @absent v; SETRANGE @string 1 a; STRLEN @string
  SUBSTR @string 0 1; DELEX @string IFEQ hello; DELIFEQ @string hello; DIGEST @string

  BITCOUNT @string; BITFIELD @string INCRBY u4 0 1 GET i8 8; BITFIELD_RO @string GET u8 0
  BITPOS @string 1; GETBIT @string 1; SETBIT @string 1 0; PFADD @hll c

  DUMP @string; RESTORE @absent 0 <dump>; RESTORE-ASKING @absent 0 <dump>; EXPIRE @string 100
  EXPIREAT @string 99999999999; EXPIRETIME @expiring; MOVE @string 1; PERSIST @expiring
  PEXPIRE @string 100000; PEXPIREAT @string 99999999999000; PEXPIRETIME @expiring; PTTL @string
  TTL @string; TTL @absent; TYPE @zset; MEMORY USAGE @string; OBJECT ENCODING @number
  OBJECT FREQ @absent; OBJECT IDLETIME @string; OBJECT REFCOUNT @string

  HDEL @hash field; HEXISTS @hash field; HGET @hash field; HGETALL @hash; HGETALL @absent
  HINCRBY @hash field 2; HINCRBYFLOAT @hash field 0.5; HKEYS @hash; HLEN @hash
  HMGET @hash field other; HMSET @hash a 1; HRANDFIELD @hash 1 WITHVALUES; HSCAN @hash 0
  HSET @hash a 1 b 2; HSETNX @hash field 2; HSTRLEN @hash field; HVALS @hash
  HEXPIRE @hash 100 FIELDS 1 field; HEXPIREAT @hash 9999999999 FIELDS 1 field
  HPEXPIRE @hash 100000 FIELDS 1 field; HPEXPIREAT @hash 9999999999000 FIELDS 1 field
  HEXPIRETIME @hash FIELDS 1 field; HPEXPIRETIME @hash FIELDS 1 field; HTTL @hash FIELDS 1 field
  HPTTL @hash FIELDS 1 field; HPERSIST @hash FIELDS 1 field; HGETDEL @hash FIELDS 1 field
  HGETEX @hash FIELDS 1 field; HSETEX @hash FIELDS 1 field 2

  LINDEX @list 1; LINSERT @list BEFORE 1 x; LLEN @list; LPOP @list 2; LPOP @absent 2; LPOS @list 2
  LPUSH @list x; LPUSHX @list x; LRANGE @list 0 -1; LREM @list 0 1; LSET @list 0 x
  LTRIM @list 0 1; RPOP @list; RPUSH @list x y; RPUSHX @list x

  SADD @set 2; SCARD @set; SISMEMBER @set 1; SMEMBERS @set2; SMISMEMBER @set 1 2; SPOP @set
  SRANDMEMBER @set -3; SREM @set 1; SSCAN @set2 0

  ZADD @zset INCR 1 a; ZCARD @zset; ZCOUNT @zset2 1 2; ZINCRBY @zset 0.25 a; ZLEXCOUNT @zset - +
  ZMSCORE @zset a b; ZPOPMAX @zset2; ZPOPMIN @zset2 2; ZRANDMEMBER @zset 1 WITHSCORES
  ZRANGE @zset2 0 -1 WITHSCORES; ZRANGEBYLEX @zset - +; ZRANGEBYSCORE @zset2 -inf +inf
  ZRANK @zset2 b; ZREM @zset a; ZREMRANGEBYLEX @zset - +; ZREMRANGEBYRANK @zset2 0 0
  ZREMRANGEBYSCORE @zset2 0 1; ZREVRANGE @zset2 0 -1; ZREVRANGEBYLEX @zset + -
  ZREVRANGEBYSCORE @zset2 2 1 WITHSCORES; ZREVRANK @zset2 b; ZSCAN @zset2 0; ZSCORE @zset a

  GEOADD @geo 12.5 41.9 rome; GEODIST @geo palermo catania km; GEOHASH @geo palermo
  GEOPOS @geo palermo nowhere; GEORADIUS_RO @geo 15 37 200 km ASC WITHDIST
  GEORADIUSBYMEMBER_RO @geo palermo 200 km ASC; GEOSEARCH @geo FROMMEMBER palermo BYRADIUS 9 km

  XACK @stream group 1-1; XADD @stream 3-1 a b; XAUTOCLAIM @stream group bob 0 0
  XCLAIM @stream group bob 0 1-1; XDEL @stream 1-1; XGROUP CREATE @stream other $
  XGROUP CREATECONSUMER @stream group bob; XGROUP DELCONSUMER @stream group alice
  XGROUP DESTROY @stream group; XGROUP SETID @stream group 0; XINFO CONSUMERS @stream group
  XINFO GROUPS @stream; XINFO STREAM @stream; XLEN @stream; XPENDING @stream group
  XRANGE @stream - +; XREVRANGE @stream + -; XSETID @stream 9-9; XTRIM @stream MAXLEN 1
  XACKDEL @stream group IDS 1 1-1; XDELEX @stream IDS 1 1-1
`);

/** These are single-key commands of Redis 8.8. `@array` is filled by ARRAY_SEED. */
export const RECENT = lines(`
  ARCOUNT @array; ARDEL @array 0; ARDELRANGE @array 0 1; ARGET @array 1; ARGETRANGE @array 0 2
  ARGREP @array 0 2 EXACT 2; ARINFO @array; ARINSERT @array 4; ARLASTITEMS @array 2; ARLEN @array
  ARMGET @array 0 9; ARMSET @array 0 a 9 b; ARNEXT @array; AROP @array 0 2 SUM; ARRING @array 3 a
  ARSCAN @array 0 9; ARSEEK @array 1; ARSET @array 2 a b

  INCREX @number BYINT 3; XCFGSET @stream IDMP-MAXSIZE 10; XIDMPRECORD @stream producer id 1-1
  XNACK @stream group FAIL IDS 1 1-1
`);
export const ARRAY_SEED = 'ARINSERT @array 1 2 3';

/** These commands act on their keys together. `<sha>` and `first` name a script and a function. */
export const ATOMIC = lines(`
  BITOP XOR @absent @string @number; COPY @string @absent; COPY @string @absent DB 1
  LCS @string @expiring; MSETNX @absent 1 @absent2 2; MSETEX 2 @absent 1 @absent2 2
  RENAME @string @absent; RENAMENX @string @number; PFCOUNT @hll @absent; PFMERGE @absent @hll

  LMOVE @list @absent LEFT RIGHT; RPOPLPUSH @list @absent; LMPOP 2 @absent @list LEFT COUNT 2
  SORT @list LIMIT 0 2 DESC STORE @absent; SORT @list STORE @absent ALPHA
  SORT @list BY @weight:* GET # GET @name:*->field; SORT_RO @list GET @name:*

  SDIFFSTORE @absent @set2 @set; SMOVE @set2 @set 2
  SINTERSTORE @absent @set @set2
  SUNIONSTORE @absent @set @set2

  ZDIFFSTORE @absent 2 @zset2 @zset; ZMPOP 2 @absent @zset2 MIN
  ZINTERSTORE @absent 2 @zset @zset2 AGGREGATE MAX; ZRANGESTORE @absent @zset2 0 -1
  ZUNIONSTORE @absent 2 @zset @zset2 WEIGHTS 2 3

  GEORADIUS @geo 15 37 200 km STORE @absent; GEORADIUS @geo 15 37 200 km ASC STOREDIST @absent
  GEORADIUSBYMEMBER @geo palermo 200 km STORE @absent
  GEORADIUSBYMEMBER @geo palermo 200 km COUNT 1 STOREDIST @absent
  GEOSEARCHSTORE @absent @geo FROMMEMBER palermo BYRADIUS 200 km

  XREADGROUP GROUP group streams STREAMS @stream @stream > >

  EVAL <script> 2 @string @number argument; EVAL_RO <script> 2 @string @number argument
  EVALSHA <sha> 2 @string @number argument; EVALSHA_RO <sha> 2 @string @number argument
  FCALL first 2 @string @number argument; FCALL_RO first 2 @string @number argument
`);

export const SPLIT = lines(`
  SDIFF @set2 @set; SINTER @set @set2; SUNION @set @absent; SINTERCARD 2 @set @set2 LIMIT 5
  ZDIFF 2 @zset2 @zset WITHSCORES; ZINTER 2 @zset @zset2 WEIGHTS 1 2 WITHSCORES
  ZINTERCARD 2 @zset @zset2 LIMIT 1; ZUNION 2 @zset @zset2 WITHSCORES
  XREAD COUNT 1 STREAMS @stream @absent 0 0
  MGET @string @absent @list @number; MSET @string 1 @absent 2; DEL @string @absent @list
  UNLINK @string @absent @list; EXISTS @string @absent @list; TOUCH @string @absent @list
`);

export function lines(text: string): string[] {
  return text.trim().split(/\s*[;\n]\s*/);
}
