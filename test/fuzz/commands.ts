// Makes random commands of every kind that the proxy knows: valid ones, altered ones, and names
// with arbitrary arguments.

import { BUNDLED_ENTRIES } from '../../src/commands/spec/bundled-commands.js';
import { OWN_ENTRIES } from '../../src/commands/spec/proxy-commands.js';
import { ATOMIC, lines, SEED, SINGLE_KEY, SPLIT } from '../commands/routing/sample-commands.js';
import type { SeededRandom } from './random.js';

/**
 * These commands take another server's address, or may rightly close a well-behaved client. AUTH is
 * left out because a failed one is answered only after seconds.
 */
const LEFT_OUT =
  /^(auth|migrate|replicaof|slaveof|failover|cluster\|meet|sentinel.*|client|client\|kill)$/;

const NAMES = [...BUNDLED_ENTRIES, ...OWN_ENTRIES]
  .flatMap((entry) => [entry, ...entry.subcommands])
  .filter(({ name }) => !LEFT_OUT.test(name))
  .map(({ name }) => name.split('|'));

const KEYED = [...SEED, ...SINGLE_KEY, ...ATOMIC, ...SPLIT];
const STATEFUL = lines(`
  MULTI; MULTI; EXEC; EXEC; EXEC; DISCARD; WATCH @string; WATCH @list @set; UNWATCH; RESET
  HELLO 2; HELLO 3; HELLO 3 SETNAME name; SELECT 0; SELECT 1; MONITOR; PING
  SUBSCRIBE @a @b; PSUBSCRIBE @*; SSUBSCRIBE @a; UNSUBSCRIBE; PUNSUBSCRIBE; SUNSUBSCRIBE; RESET
  PUBLISH @a news; SPUBLISH @a news; PUBSUB NUMSUB @a; PUBSUB CHANNELS; WAIT 0 1; WAIT 1 5
  BLPOP @list @absent 0.01; BRPOP @absent 0; BLMOVE @list @absent LEFT RIGHT 0.01
  BZPOPMIN @zset 0.01; BLMPOP 0.01 1 @list LEFT; XREAD BLOCK 5 STREAMS @stream $
  XREADGROUP GROUP group bob BLOCK 5 STREAMS @stream >; CLIENT UNBLOCK 20; CLIENT KILL TYPE pubsub
  CLIENT TRACKING ON; CLIENT TRACKING ON BCAST PREFIX @; CLIENT TRACKING ON OPTIN
  CLIENT TRACKING OFF; CLIENT CACHING YES; CLIENT TRACKINGINFO; CLIENT LIST; CLIENT INFO
  CLIENT REPLY OFF; CLIENT REPLY SKIP; CLIENT REPLY ON; SCAN 0 COUNT 5; KEYS @*; RANDOMKEY; DBSIZE
  SCRIPT LOAD <script>; SCRIPT EXISTS <sha>; SCRIPT FLUSH; INFO; CONFIG GET maxmemory; SLOWLOG GET 2
  COMMAND INFO get; COMMAND GETKEYS MSET a b; PROXY SHARDS; PROXY NODE shard-0 GET @string
`);

/** The list has no large number, because as a count it would make a node build an endless reply. */
const WORDS = [
  '',
  '0',
  '1',
  '2',
  '-1',
  '0.01',
  'nan',
  '*',
  '$',
  '>',
  '\r\n+OK',
  'é',
  '{',
  '{}',
  '@string',
  '@list',
  '@absent',
  'COUNT',
  'BLOCK',
  'STREAMS',
  'STORE',
  'BY',
  'GET',
  'ON',
  'MATCH',
];
/** No alteration of this script can loop. */
const SCRIPT = 'return 1';

export function anyCommand(random: SeededRandom): string[] {
  const words = random.oneIn(5)
    ? [...random.pick(NAMES), ...random.list(4, () => random.pick(WORDS))]
    : random.pick(random.pick([KEYED, STATEFUL])).split(' ');
  if (random.oneIn(4)) {
    const at = Math.max(
      words[0]!.toUpperCase() === 'CLIENT' ? 2 : 1,
      random.below(words.length + 1),
    );
    words.splice(at, random.below(2), ...random.list(1, () => random.pick(WORDS)));
  }
  // Most keys get the same hash tag, so that commands with several keys often get to run.
  const tag = () => (random.oneIn(5) ? '{b}' : '{a}');
  return words.map((word) => word.replace('@', tag).replace('<script>', SCRIPT));
}
