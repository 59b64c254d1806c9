// Makes random sequences of commands whose replies depend on neither the clock nor chance.

import { createHash } from 'node:crypto';
import { DROPS_LOGIN_ERRORS, IS_VALKEY } from '../support/server-version.js';
import { ATOMIC, lines, SEED, SINGLE_KEY, SPLIT } from '../commands/routing/sample-commands.js';

export type Words = string[];

const UNREPEATABLE =
  /^(H?P?(EXPIRE|TTL)|P?SETEX|GETEX|DUMP|RESTORE\S*|MEMORY|OBJECT [IR]\w+|.RAND\w+|SPOP|.SCAN|XINFO) /;
const repeatable = (samples: string[]) => samples.filter((it) => !UNREPEATABLE.test(it));

/** These are written like the sample commands, and `%` stands for a random value. */
const KEYED = [
  ...repeatable([...SEED, ...SINGLE_KEY, ...ATOMIC]),
  ...lines(`
    SET @string %; SET @string % NX GET; SET @number % XX KEEPTTL; APPEND @string %; GET @string
    GET @number; INCRBY @number %; RPUSH @list % %; LREM @list 0 %; LRANGE @list % %; DEL @string
    HSET @hash % %; HGET @hash %; HGETALL @hash; SADD @set % %; SADD @set2 % % %; SREM @set %
    SMEMBERS @set; ZADD @zset % %; ZINCRBY @zset2 % %; ZRANGE @zset 0 -1 WITHSCORES; DEL @absent
    PEXPIREAT @list 99999999999000; PEXPIRETIME @list; EXPIREAT @hash 1; TYPE @absent
    EVAL <counter> 1 @number %; EVALSHA <counter-sha> 1 @number %; EVAL <resp3> 1 @hash
  `),
];
const SPREAD = [
  ...SPLIT,
  ...lines(`
    MSET @string % @number % @absent %; MGET @string @number @string @hash @absent
    SUNION @set @set2 @set; SINTER @set @set2 @set2; SDIFF @set2 @set @absent @set2
    ZUNION 3 @zset @set @zset2 WEIGHTS % 0.1 % WITHSCORES; ZDIFF 3 @zset2 @set @absent WITHSCORES
    ZINTER 3 @zset @zset2 @zset AGGREGATE MIN WITHSCORES; ZINTERCARD 2 @zset2 @zset2 LIMIT %
    SINTERCARD 3 @set @set2 @set LIMIT %; XREAD STREAMS @stream @stream @stream % 0 %
  `),
];
const KEYLESS = lines(`
  PING; PING %; ECHO %; SELECT 0; SELECT 1; SELECT 2; SELECT 16; CLIENT SETNAME %; CLIENT GETNAME
  NOSUCH %; EVAL <constant> 0 %; COMMAND GETKEYS SET % %; ACL WHOAMI; UNWATCH; AUTH %; READONLY
`);
const WHOLE_KEYSPACE = lines(`
  KEYS *; KEYS *s[et]*; DBSIZE; DBSIZE; FLUSHDB; SWAPDB 0 1; SWAPDB 1 2; SWAPDB 0 99
  SCRIPT EXISTS <sha> 0000 <counter-sha>
`);
const OUT_OF_TURN = lines('EXEC; DISCARD; RESET; HELLO; HELLO 2; HELLO 3; HELLO 4; FLUSHALL');

const NAMES = [...new Set(KEYED.join(' ').match(/(?<=@)\w+(?= |$)/g))];
const VALUES = ['0', '1', '2', '-1', '7', '1.5', 'a', 'b', '', 'é\r\n$-1\r\n', 'v'.repeat(60)];
const NONSENSE = ['', 'nonsense', '-1', '1e400', '99999999999999999999'];

const SCRIPTS = {
  '<script>': `return {redis.call('GET', KEYS[1]), ARGV[1]}`,
  '<counter>': `return redis.call('INCRBY', KEYS[1], ARGV[1])`,
  '<resp3>': `redis.setresp(3) return {redis.call('HGETALL', KEYS[1]), true, {double=1.5}}`,
  '<constant>': `return {1, ARGV[1], {err='MINE went wrong'}}`,
};
const LIBRARY = `#!lua name=samples
redis.register_function{function_name='first', flags={'no-writes'},
  callback=function(keys) return redis.call('GET', keys[1]) end}`;

export const shaOf = (script: string) => createHash('sha1').update(script).digest('hex');

const PLACEHOLDERS: Record<string, string> = {
  ...SCRIPTS,
  '<sha>': shaOf(SCRIPTS['<script>']),
  '<counter-sha>': shaOf(SCRIPTS['<counter>']),
};
const LOAD_SCRIPTS = Object.values(SCRIPTS).map((script) => ['SCRIPT', 'LOAD', script]);

/**
 * A cluster refuses other databases. Before Redis 7.4 it also refuses SORT's patterns, whatever
 * their hash tag.
 */
function isForbiddenInCluster([name, ...args]: Words): boolean {
  switch (name!.toUpperCase()) {
    case 'SELECT':
      return args[0] !== '0';
    case 'SWAPDB':
    case 'MOVE':
      return true;
    case 'COPY':
      return args.includes('DB');
    case 'SORT':
    case 'SORT_RO':
      return args.includes('BY') || args.includes('GET');
    default:
      return false;
  }
}

/** For these commands the proxy is not meant to behave like the plain server. */
function isIncomparable([name, ...args]: Words): boolean {
  if (name!.toUpperCase() === 'AUTH') return DROPS_LOGIN_ERRORS && args.length === 2;
  // Valkey accepts READONLY outside a cluster.
  return IS_VALKEY && name!.toUpperCase() === 'READONLY';
}

export class Sequences {
  private draws = 0;

  /** Keys start with one of `prefixes`. With several, an atomic command keeps to one. */
  constructor(
    private readonly seed: number,
    private readonly prefixes: readonly string[],
    private readonly isCluster = false,
  ) {}

  /** Each sequence begins by emptying the server, so that its seed alone is enough to repeat it. */
  make(length: number): Words[] {
    const sequence = [['FLUSHALL'], ['FUNCTION', 'LOAD', 'REPLACE', LIBRARY], ...LOAD_SCRIPTS];
    for (const prefix of this.prefixes) sequence.push(...this.filling(prefix));
    while (sequence.length < length) sequence.push(...this.episode());
    return sequence;
  }

  private below(limit: number): number {
    const digest = createHash('md5').update(`${this.seed} ${this.draws++}`).digest();
    return digest.readUInt32BE() % limit;
  }

  private oneOf<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)]!;
  }

  private filling(prefix: string): Words[] {
    return SEED.map((line) => line.replaceAll('@', prefix).split(' '));
  }

  /** Without `home`, each key has a prefix of its own. Some keys and arguments come out wrong. */
  private command(templates: readonly string[], home?: string): Words {
    const template = this.oneOf(templates).split(' ');
    const key = (name: string) =>
      (home ?? this.oneOf(this.prefixes)) + (this.below(8) === 0 ? this.oneOf(NAMES) : name);
    const words = template.map((word) => {
      if (word.startsWith('@')) return key(word.slice(1));
      return word === '%' ? this.oneOf(VALUES) : (PLACEHOLDERS[word] ?? word);
    });
    const mistake = this.below(30);
    const at = this.below(words.length);
    if (mistake === 0 && words.length > 1) words.pop();
    else if (mistake === 1) words.push(key('absent'));
    else if (mistake === 2) words[0] = words[0]!.toLowerCase();
    else if (mistake < 6 && at > 0 && !/^[@<]/.test(template[at]!)) {
      words[at] = this.oneOf(NONSENSE);
    }
    const isLeftOut = isIncomparable(words) || (this.isCluster && isForbiddenInCluster(words));
    return isLeftOut ? this.command(templates, home) : words;
  }

  private several(most: number, make: () => Words): Words[] {
    return Array.from({ length: this.below(most + 1) }, make);
  }

  private transaction(home: string): Words[] {
    const kinds = [KEYED, KEYED, KEYED, SPREAD, KEYLESS];
    if (this.prefixes.length === 1) kinds.push(WHOLE_KEYSPACE);
    const step = () => this.command(this.oneOf(kinds), home);
    const watch = () => this.command(['WATCH @string @number @list', 'WATCH @set @absent'], home);
    const watching = this.several(2, watch);
    const between = () => (this.below(6) === 0 ? this.command(WHOLE_KEYSPACE) : step());
    // Valkey aborts a transaction at a MULTI or WATCH inside it; the proxy follows Redis.
    const queued = () =>
      this.below(25) === 0 && !IS_VALKEY ? this.oneOf([['MULTI'], watch()]) : step();
    return [
      ...watching,
      ...(watching.length > 0 ? this.several(3, between) : []),
      ['MULTI'],
      ...this.several(6, queued),
      [this.oneOf(['DISCARD', 'RESET', ...Array<string>(14).fill('EXEC')])],
    ];
  }

  private episode(): Words[] {
    const home = this.oneOf(this.prefixes);
    const roll = this.below(200);
    if (roll < 120) return [this.command(KEYED, home)];
    if (roll < 150) return [this.command(SPREAD)];
    if (roll < 170) return this.transaction(home);
    if (roll < 182) return [this.command(KEYLESS)];
    if (roll < 190) return [this.command(WHOLE_KEYSPACE)];
    if (roll < 194) return [this.command(OUT_OF_TURN)];
    if (roll < 199) return this.filling(home);
    const bySha = ['EVALSHA', PLACEHOLDERS['<sha>']!, '1', `${home}string`];
    return [['SCRIPT', 'FLUSH'], bySha, ...LOAD_SCRIPTS];
  }
}
