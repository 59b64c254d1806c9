// What `keelway import` makes of twemproxy's files.

import { describe, expect, it } from 'vitest';
import { loadSettings } from '../../../src/config/load.js';
import { importPool } from '../../../src/operations/import/import.js';
import { scratchFile } from '../../support/scratch-file.js';

const POOL = {
  listen: '127.0.0.1:22121',
  redis: true,
  servers: ['10.0.0.1:6379:1 a', '10.0.0.2:6379:2 b'],
};
const SECRET = 'hunter2';

function imported(directives: object, name = 'alpha') {
  const result = importPool(scratchFile(JSON.stringify({ [name]: { ...POOL, ...directives } })));
  const load = (env = {}) => loadSettings({ config: scratchFile(result.text) }, env);
  return { ...result, load, prose: result.text.replaceAll('\n# ', ' ') };
}

describe('a pool', () => {
  it("gets twemproxy's defaults, which have no hash tag", () => {
    const { load, warnings } = imported({});
    expect(load()).toMatchObject({ listen: { port: 22121 }, placement: 'ketama', hashTags: false });
    expect([load().hash, warnings]).toEqual([undefined, []]);
  });

  it('keeps its distribution, hash, tag, database and socket', () => {
    const pool = {
      distribution: 'modula',
      hash: 'crc32a',
      hash_tag: '::',
      redis_db: 3,
      listen: '/run/a b.sock 0660',
    };
    expect(imported(pool).load()).toMatchObject({
      placement: 'modulo',
      hash: 'crc32a',
      hashTagDelimiters: '::',
      backend: { db: 3 },
      listen: { path: '/run/a b.sock' },
      socketMode: 0o660,
    });
  });

  it.each([
    ['10.0.0.1:6379:2 cache', 'cache', '10.0.0.1', 6379],
    ['10.0.0.1:6379:2', '10.0.0.1:6379', '10.0.0.1', 6379],
    ['redis-a:06379:2', 'redis-a:06379', 'redis-a', 6379],
    ['10.0.0.1:11211:2', '10.0.0.1', '10.0.0.1', 11211],
    ['::1:6379:2', '::1:6379', '::1', 6379],
    ['/run/redis.sock:2', '/run/redis.sock:', '/run/redis.sock', 0],
    ['/run/redis.sock:2 local', 'local', '/run/redis.sock', 0],
  ])('names the server %s as twemproxy does', (line, name, host, port) => {
    expect(imported({ servers: [line] }).load().shards).toEqual([
      { name, weight: 2, address: { host, port } },
    ]);
  });

  it('has large weights scaled down only where that moves no key', () => {
    const servers = ['a:1:2048', 'b:1:4096'];
    expect(
      imported({ servers })
        .load()
        .shards.map(({ weight }) => weight),
    ).toEqual([1, 2]);
    expect(() => imported({ servers, distribution: 'modula' })).toThrow(
      /servers\[0\]: cannot be imported: its weight/,
    );
  });

  it('keeps database 0 if all its servers are on sockets, where twemproxy selects no other', () => {
    const { load, warnings } = imported({ redis_db: 3, servers: ['/run/a.sock:1'] });
    expect(load().backend.db).toBe(0);
    expect(warnings).toEqual([expect.stringContaining('ignores "redis_db: 3"')]);
  });

  it('stays on loopback unless it has a password', () => {
    const open = imported({ listen: '0.0.0.0:22121' });
    expect(open.load().listen).toEqual({ host: '127.0.0.1', port: 22121 });
    expect(open.warnings).toEqual([expect.stringContaining('allowRemoteWithoutPassword')]);
    const guarded = imported({ listen: '0.0.0.0:22121', redis_auth: SECRET });
    expect(guarded.load({ REDIS_PASSWORD: SECRET }).listen).toEqual({
      host: '0.0.0.0',
      port: 22121,
    });
  });

  it.each([
    [{ auto_eject_hosts: true }, 'auto_eject_hosts: true. Keelway never sends'],
    [{ timeout: 400 }, 'timeout: 400. Keelway has no limit for each request'],
    [{ distribution: 'random' }, 'WARNING: "distribution: random" cannot carry over'],
    [{ redis: undefined }, 'WARNING: This is a memcached pool'],
    [{ sentinels: ['a:1:1'] }, 'sentinels. Twemproxy 0.5 does not have it'],
    [{ servers: ['a:1:1 x', 'a:1:1 y'] }, 'are the same server'],
  ])('with %j gets a comment, and a valid config', (directives, note) => {
    const { prose, load } = imported(directives);
    expect(prose).toContain(note);
    expect(load).not.toThrow();
  });
});

describe('text from the file', () => {
  it.each(['${HOME}', '$${x}', 'null', '007', '#a', '*a', 'a=b', '"}\'', 'é', 'a:'])(
    'stays the name %s',
    (name) => {
      expect(imported({ servers: [`10.0.0.1:6379:1 ${name}`] }).load().shards[0]!.name).toBe(name);
    },
  );

  it.each(['${', '$$', 'no', '  ', '"\\', '\n#', '[]'])('stays the tag %j', (tag) => {
    expect(imported({ hash_tag: tag }).load().hashTagDelimiters).toBe(tag);
  });

  it('cannot leave a comment', () => {
    const text = 'x\nadmin: 9380\r\u0085\u2028\u001b[2J';
    const result = imported({ [text]: text, timeout: text }, text);
    expect(result.load().admin).toBeUndefined();
    expect(result.text).toMatch(/^[ -~\n]*$/);
  });
});

describe('a password', () => {
  it('is left to a variable, without which the config is refused', () => {
    const { text, warnings, load } = imported({
      redis_auth: SECRET,
      other_auth: SECRET,
      [SECRET]: null,
    });
    expect(text + warnings.join()).not.toContain(SECRET);
    expect(load).toThrow(/REDIS_PASSWORD is not set/);
    const password = { password: SECRET };
    expect(load({ REDIS_PASSWORD: SECRET })).toMatchObject({ auth: password, backend: password });
  });

  it.each([
    [{ servers: [`user:${SECRET}@10.0.0.1:6379:1`] }, /servers\[0\]: cannot be imported/],
    [{ servers: [`10.0.0.1:6379:1 a ${SECRET}`] }, /servers\[0\]: must be "host:port:weight"/],
    [{ listen: `${SECRET}@10.0.0.1:6379` }, /listen: must be "host:port"/],
    [{ hash: SECRET }, /hash: must be one of/],
  ])('is not repeated in the error for %j', (directives, message) => {
    expect(() => imported(directives)).toThrow(message);
    expect(() => imported(directives)).not.toThrow(SECRET);
  });
});

describe('a file', () => {
  const twoPools = () =>
    scratchFile(JSON.stringify({ alpha: POOL, beta: { ...POOL, redis: false } }));

  it('with several pools needs one to be chosen', () => {
    expect(() => importPool(twoPools())).toThrow(
      /has 2 pools.*--pool:\n {2}"alpha"\n {2}"beta" \(memcached\)$/,
    );
    expect(() => importPool(twoPools(), 'gamma')).toThrow(/has no pool of that name/);
    expect(importPool(twoPools(), 'beta').text).toContain('pool "beta"');
  });

  it("is refused if it is not twemproxy's", () => {
    expect(() => importPool(scratchFile('shards: [a=10.0.0.1]'))).toThrow(
      /is not a twemproxy config/,
    );
  });

  it('that is given as a Keelway config gets a pointer to import', () => {
    expect(() => loadSettings({ config: twoPools() }, {})).toThrow(
      /^\S+ this is a twemproxy config; .*keelway import/,
    );
  });
});
