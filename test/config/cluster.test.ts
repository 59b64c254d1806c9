// Tests the forms and sources of the `cluster` setting, and what it cannot be combined with.

import { describe, expect, it } from 'vitest';
import { displaySettings } from '../../src/config/display.js';
import { loadSettings } from '../../src/config/load.js';
import { parseSettings } from '../../src/config/parse.js';
import { applyReload, liveCopy } from '../../src/config/reload.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';

const SEEDS = [
  { host: 'a', port: 7000 },
  { host: '::1', port: 7001 },
];

describe('the seeds', () => {
  it.each(['a:7000,[::1]:7001', ' a:7000 , [::1]:7001 ', '[a:7000, "[::1]:7001"]'])(
    'may be written %j in a flag or a variable',
    (text) => {
      expect(loadSettings({ cluster: text }, {}).cluster).toEqual(SEEDS);
      expect(loadSettings({}, { KEELWAY_CLUSTER: text }).cluster).toEqual(SEEDS);
    },
  );

  it('come from the flag, else the variable, else the file', () => {
    const config = scratchFile('cluster:\n  - file:1\n');
    const env = { KEELWAY_CLUSTER: 'variable:1' };
    const all = [
      loadSettings({ config, cluster: 'flag:1' }, env),
      loadSettings({ config }, env),
      loadSettings({ config }, { KEELWAY_CLUSTER: '' }),
    ];
    expect(all.map(({ cluster }) => cluster[0]!.host)).toEqual(['flag', 'variable', 'file']);
  });

  it('have port 6379 by default, and count once', () => {
    expect(parseSettings({ cluster: ['a', 'a:6379'] })).toMatchObject({
      cluster: [{ host: 'a', port: 6379 }],
      shards: [],
      sentinels: [],
    });
  });

  it('give the backend the credentials and TLS of their URLs, and never show the password', () => {
    const cluster = ['a:7000', '[::1]:7001'].map((it) => `rediss://app:hunter%402@${it}/0`);
    const settings = parseSettings({ cluster });
    expect(settings.cluster).toEqual(SEEDS);
    expect(settings.backend).toMatchObject({ username: 'app', password: 'hunter@2', tls: true });
    expect(JSON.stringify(displaySettings(settings))).not.toContain('hunter');
  });

  it('allow writes.ack: replica', () => {
    expect(parseSettings({ cluster: ['a'], writes: { ack: 'replica' } }).writes.ack).toBe(
      'replica',
    );
  });

  it('are left alone by a reload', () => {
    const live = liveCopy(parseSettings({ cluster: ['a:1'] }));
    expect(applyReload(live, parseSettings({ cluster: ['b:1'] }))).toEqual(['cluster']);
    expect(live.cluster).toEqual([{ host: 'a', port: 1 }]);
  });
});

describe('a conflict', () => {
  it.each<[object, string]>([
    [{ shards: ['x=b:1'] }, 'and shards is set as well'],
    [{ sentinels: ['s'] }, 'and sentinels is set as well'],
    [{ placement: 'jedis' }, 'cannot be jedis with cluster'],
    [{ placement: 'ketama' }, 'cannot be ketama with cluster'],
    [{ hashTags: false }, 'cannot be false with cluster'],
    [{ backend: { db: 1 } }, 'must be 0 with cluster'],
    [{ cluster: ['redis://a/2'] }, 'must be 0 with cluster'],
    [{ cluster: ['redis://:x@a', 'redis://:y@b'] }, "password differs from an earlier URL's"],
    [{ cluster: ['redis://:x@a', 'b'] }, 'set backend.password'],
    [{ cluster: ['rediss://a', 'b'] }, 'set backend.tls'],
    [{ cluster: ['redis://:x@a'], backend: { password: 'y' } }, 'differs from backend.password'],
    [{ cluster: ['a:0'] }, 'port 0 is not a number'],
    [{ cluster: [] }, 'or give a --cluster'],
  ])('in %j is explained', (config, cause) => {
    expect(() => parseSettings({ cluster: ['a'], ...config })).toThrow(cause);
  });

  it('is traced to its source', () => {
    const config = scratchFile('sentinels: [s]\nshards: [a]\n');
    expect(() => loadSettings({ config }, { KEELWAY_CLUSTER: 'a' })).toThrow('KEELWAY_CLUSTER');
  });

  it('keeps the command from starting', async () => {
    const flags = ['--cluster', '127.0.0.1:1', '--placement', 'modulo'];
    const { status, stderr } = await runKeelway(['serve', ...flags]);
    expect(stderr).toMatch(/--placement.*cannot be modulo with cluster/);
    expect(status).not.toBe(0);
  });
});
