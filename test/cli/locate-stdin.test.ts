// `keelway locate` with keys on stdin, and with JSON output.

import { expect, it } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { KeyMap } from '../../src/layout/key-map.js';
import { spawnKeelway } from '../support/run-keelway.js';

const SHARDS = ['a', 'b', 'c'];
const LOCATE = ['locate', '--sentinel', 'localhost', '--shard', SHARDS.join()];
const keyMap = new KeyMap(parseSettings({ sentinels: 'localhost', shards: SHARDS }));

const bytes = (text: string) => Buffer.from(text, 'latin1');
const shardOf = (key: string) => SHARDS[keyMap.indexOfKey(bytes(key), 0)]!;

it('answers each line as it arrives, and keeps every byte of it', async () => {
  const { child, output, finished } = spawnKeelway(LOCATE);
  child.stdin!.write('foo\nha');
  await expect.poll(() => output.stdout, { timeout: 20_000 }).toBe(`${shardOf('foo')}\tfoo\n`);
  child.stdin!.end(bytes('lf\n\n\xff\x00\ncr\r\nlast'));

  const { status, stdout } = await finished;

  expect(status).toBe(0);
  expect(stdout.split('\n').slice(1)).toEqual([
    `${shardOf('half')}\thalf`,
    `${shardOf('')}\t`,
    `${shardOf('\xff\x00')}\t"\\xff\\x00"`,
    `${shardOf('cr\r')}\t"cr\\r"`,
    `${shardOf('last')}\tlast`,
    '',
  ]);
});

it('prints JSON, for keys that end with NUL too', async () => {
  const { child, finished } = spawnKeelway([...LOCATE, '--json', '--null']);
  child.stdin!.end(bytes('two\nlines\x00\xff\xfe\x00'));
  const lines = (await finished).stdout.trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line) as unknown)).toEqual([
    { shard: shardOf('two\nlines'), key: 'two\nlines' },
    { shard: shardOf('\xff\xfe'), keyBase64: '//4=' },
  ]);
});

it('ends quietly when its reader leaves, although the input goes on', async () => {
  const { child, finished } = spawnKeelway(LOCATE);
  child.stdout!.once('data', () => child.stdout!.destroy());
  child.stdin!.on('error', () => {}).write('key\n'.repeat(1_000_000));
  expect(await finished).toMatchObject({ status: 0, stderr: '' });
});
