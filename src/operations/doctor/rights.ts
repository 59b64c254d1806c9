// The commands that Keelway needs of its Redis users, each in a form that is safe to try.

import type { Word } from '../../resp/encode.js';
import { RECORD_KEY, recordQuestion, WAIT_CHANNEL } from '../../shard/pass.js';
import { EVENTS } from '../../topology/sentinel/view.js';
import type { Severity } from './finding.js';

export interface Right {
  /** As ACL SETUSER takes it. */
  readonly rule: string;
  readonly words: readonly Word[];
  /**
   * `run`: it changes nothing. `queue`: it goes into a transaction that is never executed.
   * `dry-run`: no transaction takes it, so only ACL DRYRUN can tell.
   */
  readonly trial: 'run' | 'queue' | 'dry-run';
}

export interface Need {
  readonly severity: Severity;
  readonly loss: string;
  readonly rights: readonly Right[];
}

const KEY = '__keelway__:trial';
const KEYS = '~__keelway__:*';
const CONTAINERS = new Set([
  'CLIENT',
  'CLUSTER',
  'CONFIG',
  'FUNCTION',
  'MEMORY',
  'SCRIPT',
  'SENTINEL',
]);

function right(trial: Right['trial'], words: readonly Word[], scope?: string): Right {
  const name = words.slice(0, CONTAINERS.has(String(words[0])) ? 2 : 1).join('|');
  return { rule: `+${name.toLowerCase()}${scope ? ` ${scope}` : ''}`, words, trial };
}

const run = (text: string): Right => right('run', text.split(' '));
const queue = (text: string): Right =>
  right('queue', text.split(' '), text.includes(KEY) ? KEYS : undefined);

function need(severity: Severity, loss: string, ...rights: Right[]): Need {
  return { severity, loss, rights };
}

const PROXY_NEEDS = [
  need(
    'serious',
    'replica reads, resending after a failover and writes.ack: replica do not work',
    run('INFO server'),
    run('ROLE'),
  ),
  need(
    'warning',
    'a lost link or a failover gives INDOUBT more often',
    ...[run('CLIENT INFO'), queue('CLIENT KILL ID 0'), run('CLIENT LIST TYPE master')],
    ...[queue('CLIENT UNBLOCK 0'), queue('REPLCONF'), right('dry-run', ['PSYNC', '?', '-1'])],
  ),
  need(
    'warning',
    'scripts get NOSCRIPT after a failover, and WAIT may fail',
    queue('SCRIPT LOAD return'),
    right('queue', ['PUBLISH', WAIT_CHANNEL, ''], `&${WAIT_CHANNEL}`),
  ),
  need(
    'warning',
    "the proxy knows only the bundled commands and Redis's default limits, and persistence goes unchecked",
    run('COMMAND'),
    run('CONFIG GET save'),
  ),
];

// EXEC is run, and so fails, before the transaction opens.
const OPERATION_NEEDS = [
  need(
    'note',
    'keelway reshard cannot run',
    ...['PING', 'TIME', 'SCAN 0 COUNT 1', 'UNWATCH', 'EXEC'].map(run),
    right('run', ['WATCH', KEY], KEYS),
    ...['GET', 'DEL', 'UNLINK', 'DUMP', 'PTTL', 'MEMORY USAGE'].map((it) => queue(`${it} ${KEY}`)),
    ...[`SET ${KEY} x XX`, `RESTORE ${KEY} 0 x`, 'EVAL return 0', 'WAIT 0 1'].map(queue),
    ...['MULTI', 'SELECT 0', 'FUNCTION DUMP', 'FUNCTION RESTORE x'].map(queue),
  ),
];

const SWITCHOVER_LOSS = 'keelway switchover cannot run';

export function nodeNeeds(source: 'sentinel' | 'fixed' | 'cluster'): Need[] {
  const isCluster = source === 'cluster';
  const following = need(
    'warning',
    'a proxy cannot follow a reshard, and is unsafe in one',
    run('CLIENT SETNAME keelway-survey'),
    isCluster
      ? right('run', recordQuestion(true))
      : right('run', ['GETRANGE', RECORD_KEY, 0, 0], KEYS),
  );
  const bySource = {
    fixed: [],
    sentinel: [
      need(
        'note',
        SWITCHOVER_LOSS,
        ...['CLIENT PAUSE 0', 'CLIENT UNPAUSE', 'REPLICAOF x x'].map(queue),
        ...['CONFIG REWRITE', 'CONFIG SET x x'].map(queue),
      ),
    ],
    cluster: [
      need(
        'serious',
        "the proxy cannot follow the cluster's slots or read from its replicas",
        ...['CLUSTER NODES', 'CLUSTER SLOTS', 'READONLY', 'ASKING'].map(run),
        queue(`EXISTS ${KEY}`),
      ),
      need('warning', 'shard channels do not work', run('CLIENT REPLY ON')),
      need('note', SWITCHOVER_LOSS, queue('CLUSTER FAILOVER x')),
    ],
  };
  return [...PROXY_NEEDS, following, ...bySource[source], ...OPERATION_NEEDS];
}

/** The empty name is no shard's, and a refusal for rights comes before the one for that. */
export const SENTINEL_NEEDS = [
  need(
    'serious',
    'the proxy cannot find masters, or hears of a failover too late to hold writes',
    ...['PING', 'SENTINEL MASTERS', 'SENTINEL MYID'].map(run),
    ...['MASTER', 'SLAVES', 'SENTINELS', 'GET-MASTER-ADDR-BY-NAME'].map((it) =>
      right('run', ['SENTINEL', it, '']),
    ),
    ...EVENTS.map((channel) => right('run', ['SUBSCRIBE', channel], 'allchannels')),
  ),
  need(
    'note',
    SWITCHOVER_LOSS,
    ...['REPLICAS', 'CKQUORUM'].map((it) => right('run', ['SENTINEL', it, ''])),
    ...['FAILOVER', 'RESET'].map((it) => right('dry-run', ['SENTINEL', it, ''])),
  ),
];
