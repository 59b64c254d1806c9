// Says which reads the near cache may serve. No I/O.

import { NO_MATCH, PrefixTable } from '../../placement/prefix-table.js';
import type { Args } from '../../resp/args.js';
import { RequestScanner } from '../../resp/request-scanner.js';
import type { Request } from '../request.js';

/**
 * Each of these reads the key in its first argument, and gives the same reply until that key changes. Their
 * RESP2 replies can also be derived from their RESP3 ones: see `as-resp2.ts`.
 */
const READS = new Set(
  (
    'get getrange strlen getbit bitcount type exists mget llen lindex lrange scard sismember smismember ' +
    'smembers zcard zscore zmscore zcount zrange zrevrange zrangebyscore zrevrangebyscore xlen'
  ).split(' '),
);
const HASH_READS = new Set('hget hmget hgetall hkeys hvals hlen hexists hstrlen'.split(' '));
const MAX_REQUEST_BYTES = 64 * 1024;

export function isCacheableCommand(name: string): boolean {
  return READS.has(name) || HASH_READS.has(name);
}

export class CacheableReads {
  private readonly prefixes: PrefixTable | null;
  private readonly scanner = new RequestScanner();

  constructor(prefixes: readonly string[]) {
    this.prefixes = prefixes.includes('')
      ? null
      : new PrefixTable(prefixes.map((it) => [Buffer.from(it), 0]));
  }

  /**
   * Returns the read's arguments if it may be cached, and otherwise null. They are valid until the next
   * call.
   */
  argsIfCacheable({ bytes, start, end }: Request, takesHashes: boolean): Args | null {
    const { scanner, prefixes } = this;
    if (end - start > MAX_REQUEST_BYTES) return null;
    scanner.discard();
    scanner.feed(bytes.subarray(start, end));
    if (!scanner.next()) return null;
    const { args } = scanner;
    const keys = keyCountOf(args);
    for (let at = 1; prefixes !== null && at <= keys; at++)
      if (prefixes.find(args.bytes, args.startOf(at), args.endOf(at)) === NO_MATCH) return null;
    const name = args.word(0);
    if (name === 'exists' && args.count > 2) return null;
    return READS.has(name) || (HASH_READS.has(name) && takesHashes) ? args : null;
  }
}

export function isHashRead(args: Args): boolean {
  return HASH_READS.has(args.word(0));
}

export function isMget(args: Args): boolean {
  return args.endOf(0) - args.startOf(0) === 'mget'.length && args.word(0) === 'mget';
}

/** The keys are the arguments from 1 up to this number. */
export function keyCountOf(args: Args): number {
  return isMget(args) ? args.count - 1 : 1;
}
