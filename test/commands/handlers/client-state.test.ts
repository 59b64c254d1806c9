// What one client does to its connection is as in Redis, and no other client on the link sees it.

import { describe, expect, it } from 'vitest';
import { command } from '../../../src/resp/encode.js';
import { PROTOCOLS, rawReplies } from '../../support/command-lines.js';
import type { Connection } from '../../support/connection.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testProxy } from '../../support/proxy.js';
import { IS_VALKEY } from '../../support/server-version.js';

const setup = new ProxyAndRedis();

function fieldsIn(line: unknown): Record<string, string> {
  const pairs = String(line).trim().split(' ');
  return Object.fromEntries(pairs.map((pair) => pair.split('=') as [string, string]));
}

const infoOf = async (client: Connection) => fieldsIn(await client.call('CLIENT', 'INFO'));

/** Returns every frame that arrives for the commands, some of which may have no reply. */
async function framesAfter(connection: Connection, lines: string[]): Promise<string[]> {
  const all = [...lines, 'CLIENT REPLY ON', 'ECHO end'];
  connection.socket.write(Buffer.concat(all.map((line) => command(line.split(' ')))));
  const frames: string[] = [];
  while (frames.at(-1) !== '$3\r\nend\r\n') frames.push(String(await connection.nextFrame()));
  return frames;
}

describe('RESET', () => {
  it('undoes the database, the protocol, the name, WATCH and MULTI', async () => {
    const { expectSame } = await setup.connect(3);
    const [a, b] = setup.tagPerShard();
    await expectSame([
      ...['SELECT 2', 'CLIENT SETNAME app', `WATCH ${a}`, `SET ${a} 1`, 'MULTI', `INCR ${a}`],
      ...['RESET', 'EXEC', `GET ${a}`, 'CLIENT GETNAME', 'MULTI', `INCR ${b}`, 'EXEC'],
    ]);
  });

  it('asks for the password again', async () => {
    const client = await (await testProxy(setup.fleet, { auth: { password: 'word' } })).connect();
    expect(await rawReplies(client, ['AUTH word', 'RESET', 'GET a'])).toEqual([
      '+OK\r\n',
      '+RESET\r\n',
      '-NOAUTH Authentication required.\r\n',
    ]);
  });
});

describe.each(PROTOCOLS)('SELECT inside MULTI in RESP%i', (protocol) => {
  it.each([
    ['runs', 'SET @ 0; SELECT 4; SET @ 4; SELECT 5; SET @ 5; EXEC'],
    ['stands alone', 'SELECT 4; EXEC; SET @ 4'],
    ['is out of range', 'SELECT 4; SELECT 99; SET @ 4; EXEC'],
    ['is discarded', 'SELECT 4; SET @ 4; DISCARD; SET @ 0'],
    ['is aborted', 'SELECT 4; NOSUCH; EXEC; SET @ 0'],
  ])('changes the database of no other client when it %s', async (_, script) => {
    const [own, other] = [await setup.connect(protocol), await setup.connect(protocol)];
    const key = setup.tagOn(1);
    await own.expectSame(`MULTI; ${script}; GET @`.replaceAll('@', key).split('; '));
    await other.expectSame([`GET ${key}`, 'SELECT 4', `GET ${key}`]);
  });
});

describe('CLIENT REPLY', () => {
  it.each([
    'INCR @a; CLIENT REPLY OFF; INCR @a; MSET @b 1 @c 2; NOSUCH; CLIENT REPLY ON; MGET @a @b @c',
    'INCR @a; CLIENT REPLY SKIP; INCR @b; INCR @c; CLIENT REPLY SKIP; MGET @a @b; GET @b',
    'CLIENT REPLY SKIP; CLIENT REPLY SKIP; INCR @a; INCR @a',
    'CLIENT REPLY SKIP; NOSUCH; INCR @a; CLIENT REPLY SKIP; INFO; PING; CLIENT REPLY maybe',
    'CLIENT REPLY OFF; CLIENT REPLY SKIP; INCR @a; INCR @a',
    'CLIENT REPLY SKIP; CLIENT REPLY OFF; INCR @a; INCR @a',
    'CLIENT REPLY OFF; INCR @a; RESET; GET @a',
    'CLIENT REPLY OFF; MULTI; INCR @a; SELECT 1; EXEC; CLIENT REPLY ON; GET @a',
    'MULTI; INCR @a; CLIENT REPLY SKIP; DISCARD; INCR @a',
    'CLIENT REPLY SKIP; MULTI; INCR @a; EXEC',
    'CLIENT REPLY SKIP; RESET; INCR @a',
  ])('silences the replies that Redis does in: %s', async (script) => {
    const { client, direct } = await setup.connect();
    const tags = setup.tagPerShard();
    const lines = script.replace(/@(.)/g, (_, it: string) => tags['abc'.indexOf(it)]!).split('; ');
    expect(await framesAfter(client, lines)).toEqual(await framesAfter(direct, lines));
  });

  it('silences no other client', async () => {
    const [{ client }, { client: other }] = [await setup.connect(), await setup.connect()];
    const key = setup.tagOn(0);
    client.socket.write(`CLIENT REPLY OFF\r\nSET ${key} quiet\r\n`);
    await expect.poll(() => other.call('GET', key)).toBe('quiet');
  });
});

describe('CLIENT INFO and LIST', () => {
  it("have Redis's fields in Redis's order", async () => {
    const { client, direct } = await setup.connect();
    const [own, theirs] = [Object.keys(await infoOf(client)), Object.keys(await infoOf(direct))];
    expect(own.filter((name) => theirs.includes(name))).toEqual(
      theirs.filter((name) => own.includes(name)),
    );
    expect(own).toEqual(expect.arrayContaining(['id', 'addr', 'age', 'flags', 'db', 'cmd']));
  });

  it('count the running command as buffered input', async () => {
    const { client } = await setup.connect();
    expect(await infoOf(client)).toMatchObject({ qbuf: '26' });
    expect(await client.call('CLIENT', 'LIST')).toMatch(/ qbuf=26 .* cmd=client\|list /);
  });

  it("show each client's own state", async () => {
    const [{ client }, { client: other }] = [await setup.connect(3), await setup.connect()];
    const { id } = await infoOf(client);
    const preparation = ['SELECT 3', 'CLIENT SETNAME app', 'CLIENT SETINFO lib-name lib', 'MULTI'];
    await rawReplies(client, [...preparation, 'GET a']);
    expect(fieldsIn(await other.call('CLIENT', 'LIST', 'ID', id!))).toMatchObject({
      ...{ id, addr: `127.0.0.1:${client.socket.localPort}`, name: 'app', 'lib-name': 'lib' },
      ...{ db: '3', resp: '3', flags: 'x', multi: '1', cmd: 'get' },
    });
    expect(await infoOf(other)).toMatchObject({
      ...{ name: '', 'lib-name': '', db: '0', resp: '2', flags: 'N', multi: '-1' },
    });
  });

  it("list the proxy's clients while they last, and none of its links", async () => {
    const proxy = await testProxy(setup.fleet);
    const [client, other] = [await proxy.connect(), await proxy.connect()];
    const count = async () => String(await client.call('CLIENT', 'LIST')).match(/^id=/gm)!.length;
    await other.call('DBSIZE');
    expect(await count()).toBe(2);
    other.close();
    await expect.poll(count).toBe(1);
  });
});

describe('CLIENT KILL', () => {
  it.each([
    ['ID <id>', 1],
    ['ADDR <addr>', 1],
    ['<addr>', 'OK'],
    ['TYPE normal ID <id> USER default', 1],
  ])('%s closes that client alone', async (filter, reply) => {
    const [{ client }, { client: victim }] = [await setup.connect(), await setup.connect()];
    const fields = await infoOf(victim);
    const words = filter.replace(/<(\w+)>/, (_, name: string) => fields[name]!).split(' ');
    expect(await client.call('CLIENT', 'KILL', ...words)).toBe(reply);
    await victim.closed;
    expect(await client.call('EXISTS', ...setup.tagPerShard())).toBe(0);
  });

  it('spares its sender by default, and otherwise answers before closing it', async () => {
    const { client } = await setup.connect();
    const { id } = await infoOf(client);
    expect(await client.call('CLIENT', 'KILL', 'ID', id!)).toBe(0);
    expect(await client.call('CLIENT', 'KILL', 'ID', id!, 'SKIPME', 'no')).toBe(1);
    await client.closed;
  });
});

it('refuses bad CLIENT arguments with the same error text as Redis', async () => {
  const { expectSame } = await setup.connect();
  const mistakes = `KILL nobody; KILL ID 0; KILL ID x; KILL ID 999999; KILL TYPE odd; KILL USER odd
    KILL SKIPME maybe; KILL a b; KILL ID 999999 TYPE; LIST TYPE odd; LIST ID x; LIST ID 999999
    LIST odd; LIST TYPE master; NO-EVICT maybe; NO-EVICT on`;
  const lines = mistakes.split(/\s*[;\n]\s*/).map((it) => `CLIENT ${it}`);
  // Valkey answers an id that is not a number with a syntax error.
  await expectSame(lines.filter((line) => !(IS_VALKEY && line.endsWith('ID x'))));
});
