import { describe, expect, it } from 'vitest';
import { progressLine } from '../../../src/operations/reshard/progress.js';
import { homesUnder } from '../../support/keys.js';
import { recordOn } from '../../support/nodes.js';
import { runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../../support/reshard.js';

describe('--dry-run', () => {
  it('counts the keys and bytes of each route, and writes nothing', async () => {
    const { old, next, masters, moving } = await setUpReshard({ keys: 60 });
    const changes = () =>
      Promise.all(
        masters.map(async (it) => (await it.info('persistence')).rdb_changes_since_last_save),
      );
    const before = await changes();

    const { status, stdout, stderr } = await spawnReshard(old, next, ['--dry-run']).finished;

    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    const rows = [];
    for (const place of [0, 1]) {
      const keys = moving.filter((key) => homesUnder(old)(key) === `shard-${place}`);
      const sizes = await Promise.all(
        keys.map((it) => masters[place]!.call('MEMORY', 'USAGE', it)),
      );
      const bytes = sizes.reduce((sum: number, it) => sum + Number(it), 0);
      rows.push(` shard-${place} -> shard-2 ${keys.length} keys ${bytes} B`);
    }
    expect(stdout.replace(/ +/g, ' ').split('\n')).toEqual([
      'from: slots over shard-0, shard-1',
      'to: slots over shard-0, shard-1, shard-2',
      ...rows,
      expect.stringMatching(`^to move: ${moving.length} keys, [\\d.]+ (B|KiB) in memory$`),
      'dry run: every check passed, and nothing was changed',
      '',
    ]);
    expect(await changes()).toEqual(before);
  });

  it('flags a big key that would move, and not one that stays', async () => {
    const { old, next, source, names, moving, movingKey } = await setUpReshard({ shards: 2 });
    const big = movingKey('big\x1b');
    for (const key of [big, names.find((it) => !moving.includes(it))!]) {
      await source.call('SET', key, Buffer.alloc(9 * 1024 * 1024));
    }
    const printed = await runReshard(old, next, { isDryRun: true });
    expect(printed.match(/^warning.*/gm)).toEqual([
      expect.stringMatching(
        /big key "big\\x1b:\d+" \([\d.]+ MiB, database 0 of shard-0\) will stall/,
      ),
    ]);
  });
});

describe('a move', () => {
  it('reports in plain lines, and has nothing to do the second time', async () => {
    const { old, next, moving, expectKeysAt } = await setUpReshard();
    const { status, stdout, stderr } = await spawnReshard(old, next).finished;
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(stdout).toMatch(/^[ -~\n]+$/);
    expect(stdout.split('\n').slice(-5)).toEqual([
      expect.stringMatching(
        `^moved ${moving.length} of ${moving.length} keys, .* keys/s, 0.0 s left$`,
      ),
      'checked: no key is out of place',
      'epoch 2: every connected proxy follows it',
      expect.stringMatching(/^done in .*; give the proxies the new file$/),
      '',
    ]);
    await expectKeysAt(next);
    expect(await runReshard(old, next)).toMatch(/^nothing to move/m);
  });

  it('redraws a bar that fits a terminal', async () => {
    const { old, next } = await setUpReshard();
    const writes: string[] = [];
    await runReshard(old, next, {
      screen: { isTTY: true, columns: 90, write: (it) => writes.push(it) },
    });
    const frames = writes.filter((it) => it.startsWith('\r'));
    expect(frames[0]).toContain(`[${'-'.repeat(14)}] 0 of `);
    expect(frames.at(-1)).toContain(`[${'#'.repeat(14)}] `);
    expect(frames.filter((it) => it.replace('\x1b[K', '').length > 90)).toEqual([]);
    expect(writes[writes.lastIndexOf(frames.at(-1)!) + 1]).toBe('\n');
  });

  it('keeps the time left on a terminal too narrow for the bar', async () => {
    const { old, next } = await setUpReshard();
    const writes: string[] = [];
    await runReshard(old, next, {
      screen: { isTTY: true, columns: 40, write: (it) => writes.push(it) },
    });
    const frames = writes.filter((it) => it.startsWith('\r')).map((it) => it.slice(1, -3));
    expect(frames.filter((it) => it.length >= 40 || !it.endsWith(' left'))).toEqual([]);
  });

  it('works out the rate and the time left', () => {
    expect(progressLine({ found: 5000, bytes: 2048 }, 65_000, 2000)).toBe(
      '5,000 of 65,000 keys, 2.0 KiB sent, 2,500 keys/s, 24 s left',
    );
    expect(progressLine({ found: 0, bytes: 0 }, 10, 0)).toContain('unknown time left');
    expect(progressLine({ found: 12, bytes: 0 }, 10, 1000)).toMatch(/^12 of 12 keys.* 0.0 s left$/);
  });

  it('keeps to --rate over all of its sources together', async () => {
    const { old, next, expectKeysAt } = await setUpReshard();
    const { stdout } = await spawnReshard(old, next, ['--rate', '200']).finished;
    const rates = [...stdout.matchAll(/([\d,]+) keys\/s/g)].map(([, it]) => it!.replace(',', ''));
    // A timer may fire a millisecond early.
    expect(Number(rates.at(-1))).toBeLessThanOrEqual(202);
    await expectKeysAt(next);
  });

  it('takes no rate below one key a second', async () => {
    const { status, stderr } = await spawnReshard({}, {}, ['--rate', '0']).finished;
    expect([status, stderr]).toEqual([
      1,
      expect.stringContaining('a whole number of keys a second'),
    ]);
  });

  it('applies KEELWAY_SHARDS to the old layout alone', async () => {
    const { old, next, source } = await setUpReshard({ shards: 2 });
    const env = { KEELWAY_SHARDS: `plain=127.0.0.1:${source.address.port}` };
    const { stdout } = await spawnReshard(old, next, ['--dry-run'], env).finished;
    expect(stdout).toMatch(/^from: slots over plain\nto: +slots over shard-0, shard-1\n/);
  });

  it('applies the variables for the hash, the tags and the pins to the old layout alone', async () => {
    const { old, next } = await setUpReshard({ shards: 2, keys: 0 });
    const env = {
      KEELWAY_PLACEMENT: 'ketama',
      KEELWAY_HASH: 'md5',
      KEELWAY_HASH_TAG_DELIMITERS: '[]',
      KEELWAY_PINS: '[{db: 1, shard: shard-0}]',
    };
    const { stdout } = await spawnReshard(old, next, ['--dry-run'], env).finished;
    expect(stdout).toMatch(/^from: ketama \(hash md5, .*\nto: +slots over shard-0, shard-1\n/);
  });

  it('says how to go on when it is interrupted, and a dry run then shows what is left', async () => {
    const { old, next, source, underWay } = await setUpReshard();
    const { child, finished } = spawnReshard(old, next, SLOW_RATE);
    await underWay();
    child.kill('SIGINT');
    expect(await finished).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('the same command resumes'),
    });
    expect(await runReshard(old, next, { isDryRun: true })).toMatch(
      /^a move has begun.*to move: \d+ keys/s,
    );
    await runReshard(next, old, { isDryRun: true });
    expect(await recordOn(source)).toMatchObject({ epoch: 1 });
  });
});
