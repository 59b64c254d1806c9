// Lists the commands that Keelway's Redis users must be allowed, each in a form that is safe to
// try.

import type { Settings } from '../../config/settings.js';
import type { Word } from '../../resp/encode.js';
import {
  BACKLOG_CHANNELS,
  RECORD_KEY,
  readRecordCommand,
  WAIT_CHANNEL,
} from '../../shard/link/epoch-guard.js';
import { EVENTS } from '../../topology/sentinel/view.js';
import type { ShardSnapshot } from '../status/shard-snapshot.js';
import type { Severity } from './finding.js';

export interface Right {
  /** This ACL SETUSER rule grants the command. */
  readonly rule: string;
  /** This rule grants the command's keys or channels. Without it, only the command is checked. */
  readonly scope?: string;
  readonly words: readonly Word[];
  /**
   * Says how the command is tried. With `run` it is really run, because it changes nothing. With
   * `queue` it goes into a transaction that is never executed. With `dry-run` only ACL DRYRUN is
   * used, because a transaction would not accept the command.
   */
  readonly trial: 'run' | 'queue' | 'dry-run';
}

export interface FeatureRights {
  readonly severity: Severity;
  readonly loss: string;
  readonly rights: readonly Right[];
  /** The config asks for this feature, so doctor says so when only ACL DRYRUN could have checked it. */
  readonly isRequested?: true;
}

type Source = ShardSnapshot['source'];

const KEY = '__keelway__:trial';
const KEYS = '~__keelway__:*';
const CHANNELS = '&__keelway__:*';
const BACKLOG_CHANNEL = `${BACKLOG_CHANNELS}trial`;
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
  return { rule: `+${name.toLowerCase()}`, scope, words, trial };
}

const run = (text: string): Right => right('run', text.split(' '));
const queue = (text: string): Right =>
  right('queue', text.split(' '), text.includes(KEY) ? KEYS : undefined);
const publish = (channel: string): Right => right('queue', ['PUBLISH', channel, ''], CHANNELS);

function need(severity: Severity, loss: string, ...rights: Right[]): FeatureRights {
  return { severity, loss, rights };
}

/**
 * The failover lock is a connection's name. Doctor sets another name, so it never takes the lock.
 */
const LOCK_RIGHTS = [
  'CLIENT SETNAME keelway-survey',
  'CLIENT INFO',
  'CLIENT LIST TYPE master',
  'PING',
].map(run);

// It is safe to run EXEC here, because it is sent before the check opens its transaction.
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
    queue('CLIENT UNBLOCK 0'),
  ),
  need('warning', 'the proxy refuses transactions with EXECABORT', queue('MULTI'), run('EXEC')),
  need(
    'warning',
    'scripts get NOSCRIPT after a failover, and WAIT may fail',
    queue('SCRIPT LOAD return'),
    publish(WAIT_CHANNEL),
  ),
  need(
    'warning',
    "the proxy knows only the bundled commands and Redis's default limits, and doctor cannot check the nodes' settings",
    run('COMMAND'),
    run('CONFIG GET save'),
  ),
];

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

const PROMOTE_LOSS =
  'failover.onMasterRestart: promote cannot replace a master that restarts with less data';

/** The proxy runs TOUCH on the application's keys, so it needs no right to doctor's test key. */
const TOUCH_NEED = need(
  'warning',
  'the master does not learn which keys its replicas serve, and LRU or LFU eviction takes those first',
  right('queue', ['TOUCH', KEY]),
);

const BACKLOG_NEED = need(
  'warning',
  'the proxy cannot read the replication backlog, and a failover gives INDOUBT for writes that it could have resent',
  ...[queue('REPLCONF'), right('dry-run', ['PSYNC', '?', '-1']), queue('EVAL return 0')],
  right('queue', ['SUBSCRIBE', BACKLOG_CHANNEL], CHANNELS),
  ...[publish(BACKLOG_CHANNEL), run('CLIENT REPLY ON'), run('PING')],
);

const HEADER_NEED = need(
  'warning',
  'batches of writes get no header, and a failover gives INDOUBT more often for scripts and for keys that other clients write',
  publish(WAIT_CHANNEL),
);

const CACHE_NEED = need(
  'warning',
  'the near cache serves nothing',
  run('CLIENT TRACKING OFF'),
  right('queue', ['PTTL', KEY]),
);

/** Yields the rights that depend on the config. */
function* featureNeeds(source: Source, settings: Settings): Generator<FeatureRights> {
  const { cache, reads, failover } = settings;
  if (cache.prefixes.length > 0) yield CACHE_NEED;
  // The rest concern replicas.
  if (source === 'fixed') return;
  if (reads.from === 'replica') yield TOUCH_NEED;
  if (failover.inspectBacklog) yield BACKLOG_NEED;
  // A cluster does not replicate PUBLISH, and has no sentinel to ask for a failover.
  if (source === 'cluster') return;
  if (failover.inspectBacklog) yield HEADER_NEED;
  if (failover.onMasterRestart === 'promote') yield need('warning', PROMOTE_LOSS, ...LOCK_RIGHTS);
}

export function nodeNeeds(source: Source, settings: Settings): FeatureRights[] {
  const isCluster = source === 'cluster';
  const following = need(
    'warning',
    'a proxy cannot follow a reshard, and is unsafe in one',
    run('CLIENT SETNAME keelway-survey'),
    isCluster
      ? right('run', readRecordCommand(true))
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
        run('CONFIG GET save'),
        ...LOCK_RIGHTS,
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
  return [
    ...PROXY_NEEDS,
    following,
    ...featureNeeds(source, settings),
    ...bySource[source],
    ...OPERATION_NEEDS,
  ];
}

/**
 * No shard has the empty name, so these commands do nothing. Sentinel checks the user's rights
 * before it looks the name up.
 */
const SENTINEL_NEEDS = [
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

export function sentinelNeeds({ failover }: Settings): FeatureRights[] {
  if (failover.onMasterRestart !== 'promote') return SENTINEL_NEEDS;
  const promotion = need('warning', PROMOTE_LOSS, right('dry-run', ['SENTINEL', 'FAILOVER', '']));
  return [...SENTINEL_NEEDS, { ...promotion, isRequested: true }];
}
