// The masking of URLs' credentials, alone and for every setting that a URL may be typed into.

import { expect, it } from 'vitest';
import { displaySettings } from '../../src/config/display.js';
import { loadSettings } from '../../src/config/load.js';
import { SETTING_NAMES } from '../../src/config/schema.js';
import { variableFor } from '../../src/config/variables.js';
import { hidePasswords } from '../../src/io/hide-passwords.js';
import { scratchFile } from '../support/scratch-file.js';

const URLS = [
  'redis://:hunter2@host:6379',
  'rediss://app:a@b/hunter2#c@host/0',
  'redis://hunter2@host',
  'redis://host?password=hunter2',
  'unix://app:hunter2@/run/redis.sock',
];
const FLEET = { KEELWAY_SENTINELS: 'localhost', KEELWAY_SHARDS: 'a' };

function shownBy(...source: Parameters<typeof loadSettings>): string {
  try {
    return displaySettings(loadSettings(...source));
  } catch (error) {
    return (error as Error).message;
  }
}

it.each(URLS)('masks %s, and leaves JSON valid', (url) => {
  const line = hidePasswords(JSON.stringify({ url, mail: 'a@b' }));
  expect(line).not.toContain('hunter2');
  expect(JSON.parse(line)).toMatchObject({ mail: 'a@b' });
});

it.each(['redis://:a "hunter2\'\nb@host', 'app:hunter2@host', 'redis://:a@h,redis://:x hunter2@h'])(
  'masks %j once it knows what was typed',
  (typed) => expect(hidePasswords(`no "${typed}"`, [typed])).not.toContain('hunter2'),
);

it.each(['as in redis://user:password@host:port', 'http://host:9380/ and +@all', 'user:a@b.org'])(
  'leaves %j as it is',
  (text) => expect(hidePasswords(text)).toBe(text),
);

it('masks a password as long as a signed token', () => {
  expect(hidePasswords(`redis://app:${'x'.repeat(2000)}@host`)).toBe('redis://********@host');
});

it('reads text that is full of schemes only once', () => {
  const text = '://'.repeat(350_000);
  const start = performance.now();
  expect(hidePasswords(text) === text).toBe(true);
  expect(performance.now() - start).toBeLessThan(1000);
});

it.each(URLS)('shows no password when %s is in any variable', (url) => {
  for (const name of [...SETTING_NAMES, 'config']) {
    expect(shownBy({}, { ...FLEET, [variableFor(name)]: url }), name).not.toContain('hunter2');
  }
});

it.each([
  'URL',
  'URL: 1',
  'backend: {URL: 1}',
  'backend: URL',
  'zones: {URL: [localhost]}',
  'zones: {URL: [/]}',
  'addressMap: {URL: localhost}',
  'pins: [{prefix: URL, shard: a}, {prefix: URL, shard: a}]',
  'pins: [{db: 1, shard: URL}]',
  'pins: [{URL: 1}]',
  'listeners: [{listen: URL}]',
  'listeners: [{listen: 7000, mode: sentinel, masterName: URL}]',
  'auth: {users: [{name: URL, password: x}]}',
  'auth: {users: [{name: a, password: x, commands: URL, keys: URL}]}',
])('shows no password for the file %j', (text) => {
  for (const url of URLS) {
    const config = scratchFile(text.replaceAll('URL', JSON.stringify(url)));
    expect(shownBy({ config }, FLEET), url).not.toContain('hunter2');
  }
});
