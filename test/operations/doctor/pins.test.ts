// `keelway doctor` on a real fleet whose pins have changed, or that holds a framework's keys.

import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { parseSettings } from '../../../src/config/parse.js';
import { KeyMap } from '../../../src/layout/key-map.js';
import { diagnose } from '../../../src/operations/doctor/doctor.js';
import { formatDiagnosis, type Finding } from '../../../src/operations/doctor/finding.js';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { Connection } from '../../support/connection.js';
import { configFor } from '../../support/proxy.js';

const CODES = /keys|framework|database|omitted|uneven/;
const WITH_JOBS = ['shard-0', 'shard-1', { name: 'shard-2', weight: 0 }];

let fleet: Fleet;
let masters: Connection[];
beforeAll(async () => {
  fleet = await startFleet({ shards: 3, replicas: 0, sentinels: 1, downAfterMs: 60_000 });
  masters = await Promise.all(fleet.shards.map(({ nodes }) => Connection.open(nodes[0]!.address)));
});
afterEach(() => Promise.all(masters.map((it) => it.call('FLUSHALL'))));
afterAll(() => {
  for (const master of masters) master.close();
  return fleet.stop();
});

const settingsOf = (config: object) => parseSettings({ ...configFor(fleet), ...config });
const named = (prefix: string, length = 60) => Array.from({ length }, (_, n) => `${prefix}${n}`);
const configIn = ({ lines }: Finding) => parse(lines!.join('\n')) as { pins: object[] };

/** Stores keys where a proxy with this config would. */
async function store(config: object, db: number, keys: readonly string[]) {
  const settings = settingsOf(config);
  const keyMap = new KeyMap(settings);
  for (const [n, { name }] of settings.shards.entries()) {
    const own = keys.filter((key) => keyMap.indexOfKey(Buffer.from(key), db) === n);
    await masters[Number(name.at(-1))]!.pipeline([
      ['SELECT', db],
      ['MSET', ...own.flatMap((key) => [key, 1])],
    ]);
  }
}

async function findings(config: object = {}) {
  return (await diagnose(settingsOf(config))).findings.filter(({ code }) => CODES.test(code));
}

describe('pins', () => {
  const DB = { db: 1, shard: 'shard-2' };
  const PREFIX = { prefix: 'app:jobs:', shard: 'shard-1' };
  const fill = async (config: object) => {
    await store(config, 0, [...named('app:cache:', 200), ...named('app:jobs:')]);
    await store(config, 1, named('job'));
  };

  it('samples every database, and accepts keys that are where their pins say', async () => {
    const config = { shards: WITH_JOBS, pins: [DB, PREFIX] };
    await fill(config);
    expect(await findings(config)).toEqual([]);
    expect((await diagnose(settingsOf(config))).sampledKeys).toBe(320);
    expect((await diagnose(settingsOf({ backend: { db: 1 } }))).sampledKeys).toBe(60);
  });

  it.each([DB, PREFIX])('finds that %j was added', async (pin) => {
    await fill({});
    const found = await findings({ pins: [pin] });
    expect(found).toMatchObject([{ code: 'misplaced-keys', severity: 'serious' }]);
    expect(found[0]!.fix).toMatch(/^take this pin out.*keelway reshard/);
    expect(configIn(found[0]!)).toEqual({ pins: [pin] });
  });

  it.each([DB, PREFIX])('gives back %j after it was moved or removed', async (pin) => {
    await fill({ pins: [pin] });
    for (const pins of [[{ ...pin, shard: 'shard-0' }], []])
      expect((await findings({ pins })).map(configIn)).toEqual([{ pins: [pin] }]);
  });

  it('gives back a removed pin after more keys were written without it', async () => {
    await fill({ pins: [DB] });
    await store({}, 1, named('later', 20));
    const found = await findings();
    expect(found.map(configIn)).toEqual([{ pins: [DB] }]);
    expect(found[0]!.fix).toContain('hidden in turn');
  });

  it('gives back a removed prefix that lies within another pin', async () => {
    const outer = { prefix: 'app:', shard: 'shard-0' };
    await fill({ pins: [outer, PREFIX] });
    expect((await findings({ pins: [outer] })).map(configIn)).toEqual([{ pins: [PREFIX] }]);
  });

  it('finds the few keys of a prefix pin among many others', async () => {
    await store({}, 0, named('user:', 30_000));
    await store({ pins: [PREFIX] }, 0, named('app:jobs:', 2));
    const found = await findings({ pins: [{ ...PREFIX, shard: 'shard-0' }] });
    expect(found).toMatchObject([{ message: expect.stringContaining('2 of its 2') as string }]);
  });

  it('finds the placement that fits beside pins and a shard of weight 0', async () => {
    const config = { shards: WITH_JOBS, pins: [DB, PREFIX] };
    await fill({ ...config, placement: 'ketama' });
    expect((await findings(config)).map(({ fix }) => fix)).toEqual([
      'use placement: ketama and hashTags: true, with the shards in any order: shard-0, shard-1; ' +
        'that fits all of the sample; keep shard-2 at weight 0',
    ]);
  });

  it('does not blame a pin when a weight was set to 0', async () => {
    await fill({});
    expect((await findings({ shards: WITH_JOBS })).map(({ fix }) => fix)).toEqual([
      expect.stringContaining('shard-2 (weight 1); that fits all'),
    ]);
  });

  it('finds an omitted shard beside pinned keys', async () => {
    const config = { placement: 'modulo', pins: [{ ...DB, shard: 'shard-0' }, PREFIX] };
    await fill(config);
    const [first] = await findings({ ...config, shards: ['shard-0', 'shard-1'] });
    expect(first).toMatchObject({ code: 'omitted-shard', shards: ['shard-2'] });
  });

  it('expects a shard with a pin to use more memory', async () => {
    await masters[2]!.pipeline([
      ['SELECT', 1],
      ['SETRANGE', 'big', 24_000_000, 'x'],
    ]);
    expect(await findings({ pins: [DB] })).toEqual([]);
    expect(await findings({ pins: [DB], shards: WITH_JOBS })).toEqual([]);
  });

  it('finds a database that the nodes do not have', async () => {
    expect(await findings({ pins: [{ ...DB, db: 15 }] })).toEqual([]);
    expect(await findings({ pins: [{ ...DB, db: 16 }] })).toMatchObject([
      { code: 'no-such-database', severity: 'serious', shards: ['shard-2'] },
    ]);
    expect(await findings({ listeners: [{ listen: 6381, db: 16 }] })).toHaveLength(3);
  });
});

describe('frameworks', () => {
  const CASES: [name: string, keys: string[], pin: object][] = [
    ['Celery', ['_kombu.binding.celery', 'celery'], { db: 2 }],
    ['RQ', ['rq:queues', 'rq:job:1'], { prefix: 'rq:' }],
    ['Sidekiq', ['stat:processed', 'queue:default'], { db: 2 }],
    ['BullMQ', ['bull:mail:meta', 'bull:mail:id'], { prefix: 'bull:' }],
    ['Bull,', ['bull:mail:id', 'bull:mail:1'], { prefix: 'bull:' }],
    ['bee-queue', ['bq:mail:jobs'], { prefix: 'bq:' }],
    ['Laravel', ['shop_database_queues:default:notify'], { prefix: 'shop_database_queues:' }],
    ['Symfony', ['messages', 'messages__queue'], { prefix: 'messages' }],
    ['django-cacheops', ['conj:auth_user:id=1', 'schemes:auth_user'], { db: 2 }],
    ['channels-redis', ['asgi:group:chat'], { prefix: 'asgi' }],
    ['Flask-Limiter', ['LIMITS:LIMITER/127.0.0.1/index/5/1/minute'], { prefix: 'LIMITS:' }],
  ];

  it.each(CASES)('recognises %s and is content with its own advice', async (name, keys, pin) => {
    await store({}, 2, keys);
    const found = await findings();
    expect(found).toMatchObject([{ code: 'unpinned-framework' }]);
    expect(found[0]!.message).toContain(`keys of ${name}`);
    expect(found[0]!.fix).toContain('docs/frameworks.md');
    const advice = configIn(found[0]!);
    expect(advice).toMatchObject({ pins: [pin] });
    await Promise.all(masters.map((it) => it.call('FLUSHALL')));
    await store(advice, 2, keys);
    expect(await findings(advice)).toEqual([]);
  });

  it('finds Sidekiq by its set of queues, even among many keys', async () => {
    await store({}, 0, named('user:', 30_000));
    await masters[new KeyMap(settingsOf({})).indexOfKey(Buffer.from('queues'), 0)]!.call(
      'SADD',
      'queues',
      'default',
    );
    expect((await findings()).map(({ message }) => message)).toEqual([
      expect.stringContaining('Sidekiq'),
    ]);
  });

  it("does not take django-cacheops's misplaced keys for a removed pin", async () => {
    await store({}, 0, named('q:'));
    await store({ shards: ['shard-1'] }, 0, named('conj:auth_user:id=', 20));
    expect(await findings()).toMatchObject([
      {
        code: 'misplaced-keys',
        fix: expect.stringContaining('scripts of django-cacheops') as string,
      },
      { code: 'unpinned-framework' },
    ]);
  });

  it('gives each framework in database 0 an unused database and port', async () => {
    await store({}, 0, ['_kombu.binding.celery', 'stat:processed']);
    await store({}, 1, ['taken']);
    const found = await findings({ listen: 6380, listeners: [{ listen: 6381, db: 2 }] });
    expect(found.map(configIn)).toMatchObject([
      { pins: [{ db: 3 }], listeners: [{ listen: '127.0.0.1:6382', db: 3 }] },
      { pins: [{ db: 4 }], listeners: [{ listen: '127.0.0.1:6383', db: 4 }] },
    ]);
  });

  it('says nothing of lookalikes, of tagged or pinned queues, or of one shard', async () => {
    const config = { pins: [{ prefix: 'bull:mail:', shard: 'shard-0' }] };
    await store(config, 0, [
      'queues',
      'queue:1',
      'bull:market',
      'rq:1',
      'bull:{sms}:id',
      'bull:mail:id',
    ]);
    expect(await findings(config)).toEqual([]);
    await store({ shards: ['shard-0'] }, 0, ['rq:queues']);
    expect(await findings({ shards: ['shard-0'] })).toEqual([]);
  });

  it('prints keys inertly', async () => {
    await store({}, 0, ['rq:job:\x1b[2J\u202e']);
    await store({ pins: [{ prefix: '\x1b', shard: 'shard-0' }] }, 0, named('\x1b[2J:'));
    const text = formatDiagnosis(await diagnose(settingsOf({})));
    expect(text).toContain('"rq:job:\\x1b[2J\\xe2\\x80\\xae"');
    expect(text.replaceAll('\n', '')).not.toMatch(/\p{C}/u);
  });
});
