// The settings decide which commands pass, and which database they can reach.

import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { rawReplies } from '../../support/command-lines.js';
import { ProxyAndRedis } from '../../support/proxy-and-redis.js';
import { testFleet, testProxy } from '../../support/proxy.js';
import { IS_VALKEY } from '../../support/server-version.js';

const setup = new ProxyAndRedis();
const clientWith = async (config: object) => (await testProxy(setup.fleet, config)).connect();

/** Sends the command alone, through PROXY NODE and in a transaction, and returns the replies. */
async function everyWay(commands: object, line: string): Promise<string[]> {
  const lines = ['MULTI', line, 'DISCARD', line, `PROXY NODE shard-1 ${line}`];
  const [, queued, , ...others] = await rawReplies(await clientWith({ commands }), lines);
  return [...others, queued!];
}

const thrice = (pattern: RegExp) => Array<unknown>(3).fill(expect.stringMatching(pattern));

describe('a command that changes the fleet', () => {
  it.each([
    ['CONFIG SET hz 10', 'config|set'],
    ['bgsave', 'bgsave'],
    ['ACL SETUSER app', 'acl|setuser'],
    ['CLIENT PAUSE 0', 'client|pause'],
    ['FAILOVER ABORT', 'failover'],
    ['SYNC', 'sync'],
  ])('such as %s is refused, with the setting that lifts it', async (line, name) => {
    for (const reply of await everyWay({ allow: ['config|resetstat'] }, line)) {
      expect(reply).toContain(`add "${name}" to commands.allow`);
    }
  });

  it.each(['config|set', 'config', 'CONFIG|SET'])('reaches every master under %s', async (name) => {
    const client = await clientWith({ commands: { allow: [name] } });
    await setup.askMasters('CONFIG', 'SET', 'hz', 10);
    expect(await client.call('CONFIG', 'SET', 'hz', 11)).toBe('OK');
    expect(await client.call('PROXY', 'NODE', 'shard-1', 'CONFIG', 'SET', 'hz', 12)).toBe('OK');
    expect((await setup.askMasters('CONFIG', 'GET', 'hz')).join(' ')).toBe('hz,11 hz,12 hz,11');
  });

  it('says where it failed when only some masters take it', async () => {
    const client = await clientWith({ commands: { allow: ['acl'] } });
    await setup.node(0).call('ACL', 'SETUSER', 'odd', '+select');
    await setup.node(2).call('ACL', 'SETUSER', 'odd', '>word');
    expect(await client.raw('ACL', 'SETUSER', 'odd', '<word')).toMatch(
      /^-INDOUBT .*not on shard-0, shard-1:/,
    );
  });

  it('needs PROXY NODE when it makes sense on one master only', async () => {
    const [alone, onNode] = await everyWay({ allow: ['replicaof'] }, 'REPLICAOF NO ONE');
    expect([alone, onNode]).toEqual([expect.stringContaining('use PROXY NODE'), '+OK\r\n']);
  });

  it.each(['PSYNC ? -1', 'REPLCONF ACK 0', 'SCRIPT DEBUG NO'])(
    'never passes if it is %s',
    async (line) => {
      const replies = await everyWay({ allow: ['psync', 'replconf', 'script'] }, line);
      expect(replies).toEqual(thrice(/^-ERR .*not supported/));
    },
  );

  it("cannot close the proxy's links through PROXY NODE", async () => {
    const [, onNode] = await everyWay({}, 'CLIENT KILL ID 999999');
    expect(onNode).toContain('commands.allow');
  });
});

it.each([
  ['keys', 'KEYS *'],
  ['get', 'gEt a'],
  ['info', 'INFO'],
  ['script', 'SCRIPT EXISTS a'],
  ['config|set', 'CONFIG SET hz 10'],
])('commands.deny refuses %s however it is sent, and beats commands.allow', async (name, line) => {
  const replies = await everyWay({ allow: ['config'], deny: [name] }, line);
  expect(replies).toEqual(thrice(/^-NOPERM .*commands\.deny/));
});

it('lets redis-cli --rdb take a snapshot once SYNC is allowed', async () => {
  const nodeConfig = ['repl-diskless-sync-delay 0'];
  const fleet = await testFleet({ replicas: 0, sentinels: 0, nodeConfig });
  const proxy = await testProxy(fleet, { commands: { allow: ['sync'] } });
  await (await proxy.connect()).call('SET', 'saved-key', 'value');
  const directory = await mkdtemp(join(tmpdir(), 'keelway-rdb-'));
  onTestFinished(() => rm(directory, { recursive: true }));
  const [{ host, port }, file] = [proxy.address, join(directory, 'dump.rdb')];
  await promisify(execFile)('redis-cli', ['-h', host, '-p', String(port), '--rdb', file]);
  expect(await readFile(file, 'latin1')).toMatch(
    IS_VALKEY ? /^(REDIS|VALKEY).*saved-key/s : /^REDIS.*saved-key/s,
  );
});

describe('under backend.db', () => {
  const confined = () => clientWith({ backend: { db: 5 } });

  it.each(['PING', 'SELECT 0', 'RESET', 'HELLO 3', 'MULTI; SELECT 0; EXEC', 'WATCH @'])(
    'a client still writes to that database after %s',
    async (script) => {
      const key = setup.tagOn(1);
      const lines = `${script}; MULTI; SET @ 1; EXEC; INCR @`.replaceAll('@', key).split('; ');
      await rawReplies(await confined(), lines);
      const { client } = await setup.connect();
      const replies = await client.pipeline([
        ['GET', key],
        ['SELECT', 5],
        ['GET', key],
      ]);
      expect(replies).toEqual([null, 'OK', '2']);
    },
  );

  it('no command names another database', async () => {
    const client = await confined();
    const moves = ['MOVE {a} 1', 'COPY {a} {a}2 REPLACE db 1', 'SWAPDB 0 1'];
    const onNode = [...moves, 'FLUSHALL'].map((line) => `PROXY NODE shard-0 ${line}`);
    for (const reply of await rawReplies(client, [...moves, ...onNode])) {
      expect(reply).toMatch(/^-ERR .*backend\.db/);
    }
    for (const db of [1, 5, -5]) expect(await client.raw('SELECT', db)).toMatch(/out of range/);
  });

  it('FLUSHALL empties that database alone, and reports call it 0', async () => {
    const [client, { client: outsider }] = [await confined(), await setup.connect()];
    const [a, b] = setup.tagPerShard();
    await outsider.call('SET', a, 'kept');
    await rawReplies(client, [`SET ${a} 1`, 'FLUSHALL ASYNC', `SET ${b} 1`]);
    expect(await outsider.call('GET', a)).toBe('kept');
    expect((await client.raw('INFO', 'keyspace')).match(/db\d+:keys=\d+/g)).toEqual(['db0:keys=1']);
    expect(await client.raw('CLIENT', 'INFO')).toContain(' db=0 ');
  });
});
