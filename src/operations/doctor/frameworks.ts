// Lists the frameworks that need their keys together, and the key names that give each away. No I/O.

import type { Severity } from './finding.js';

export interface Framework {
  readonly name: string;
  /**
   * This matches its keys. The group `prefix` is the text to pin, and a framework without it needs
   * a database. The group `unit` is the start of the keys that must be together, where that is
   * longer, as for one of several queues.
   */
  readonly keys: RegExp;
  /** Where the names are common words, one of the keys must pass this test too. */
  readonly isProof?: (name: string, type?: string) => boolean;
  readonly harm: string;
  readonly severity?: Severity;
  /** This is true if its scripts build key names, and so store keys on the wrong shard. */
  readonly misplacesKeys?: boolean;
}

const SCRIPTS_REFUSED = 'its scripts get CROSSSLOT';

/** Of two frameworks with the same prefix, the first that matches is reported. */
export const FRAMEWORKS: readonly Framework[] = [
  {
    name: 'Celery',
    keys: /^(_kombu\.binding\.|celery-task(set)?-meta-|unacked_(index|mutex)$)/,
    harm: 'its workers get CROSSSLOT',
  },
  {
    name: 'RQ',
    keys: /^(?<prefix>rq:)(queues$|workers$|(queue|job|worker|finished|failed|results):)/,
    harm: 'its transactions get CROSSSLOT, and splitting them can run a job twice',
  },
  {
    name: 'Sidekiq',
    keys: /^(queues$|queue:|processes$|stat:(processed|failed)(:[\d-]+)?$)/,
    isProof: (name, type) => name.startsWith('stat:') || (name === 'queues' && type === 'set'),
    harm: 'it may accept jobs and run none',
  },
  {
    name: 'BullMQ',
    keys: /^(?<unit>(?<prefix>bull:)[^:]+:)(meta|events|marker)$/,
    harm: SCRIPTS_REFUSED,
  },
  {
    name: 'Bull',
    keys: /^(?<unit>(?<prefix>bull:).+:)(id|wait|active|delayed|completed|failed|stalled-check)$/,
    harm: SCRIPTS_REFUSED,
  },
  {
    name: 'bee-queue',
    keys: /^(?<unit>(?<prefix>bq:).+:)(id|jobs|waiting|active|succeeded|stallBlock)$/,
    harm: SCRIPTS_REFUSED,
  },
  {
    name: "Laravel's queue",
    keys: /^(?<unit>(?<prefix>([\w.:-]{0,63}[_:-])?queues:)[^:]+):(notify|delayed|reserved)$/,
    harm: SCRIPTS_REFUSED,
  },
  {
    name: 'Symfony Messenger',
    keys: /^(?<prefix>[\w.:-]{1,64})__queue$/,
    harm: 'its stream and its delayed messages may depend on two shards, though it works all the same',
    severity: 'note',
  },
  {
    name: 'django-cacheops',
    keys: /^(conj:\w+:|schemes:\w+_\w+$)/,
    harm: 'its scripts leave keys on the wrong shard, and stale results stay cached',
    misplacesKeys: true,
  },
  {
    name: 'channels-redis',
    keys: /^(?<prefix>asgi)(:group:|specific\.[\da-f]{32}!)/,
    harm: 'sending to a group gets CROSSSLOT',
  },
  {
    name: 'Flask-Limiter (limits)',
    keys: /^(?<prefix>LIMITS:)\{?LIMITER\//,
    harm: 'its reset() clears only one shard, though the limits themselves work',
    severity: 'note',
  },
];

/** These keys have fixed names, so they can be found in a database of any size. Their types are read. */
export const WELL_KNOWN_KEYS: readonly string[] = [
  '_kombu.binding.celery',
  'rq:queues',
  'queues',
  'stat:processed',
  'messages__queue',
];

/** Only this much of a key is matched, so that a huge key costs no more than a short one. */
const MATCHED_BYTES = 256;

export function textOf(key: Buffer): string {
  return key.toString('latin1', 0, MATCHED_BYTES);
}

/** Returns the framework whose scripts would explain why this key is misplaced, if there is one. */
export function misplacerOf(key: Buffer): Framework | undefined {
  return FRAMEWORKS.find(({ misplacesKeys, keys }) => misplacesKeys && keys.test(textOf(key)));
}
