// Addresses that lead to the proxy itself, and shards that are one server.

import { hostname } from 'node:os';
import { describe, expect, it } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { SettingsReader } from '../../src/config/settings-reader.js';
import { diagnose } from '../../src/operations/doctor/doctor.js';
import { manualFailoverFleet } from '../support/manual-failover.js';
import { nameOf } from '../support/nodes.js';
import { configFor } from '../support/proxy.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';
import { serve } from '../support/serve-process.js';

const ITSELF = 'leads to the proxy itself';
const flagsFor = (config: object) => ({
  config: scratchFile(JSON.stringify({ auth: { password: 'p' }, ...config })),
});
const parsing = (config: object) => () => new SettingsReader({}).loadToServe(flagsFor(config));

describe("the proxy's own address", () => {
  it.each([
    ['127.0.0.1:7000', '127.0.0.1:7000'],
    ['127.0.0.1:7000', 'LocalHost:7000'],
    ['localhost:7000', '127.0.0.1:7000'],
    ['0.0.0.0:7000', '127.0.0.2:7000'],
    ['0.0.0.0:7000', `${hostname()}:7000`],
    ['[::]:7000', 'localhost:7000'],
    ['[::1]:7000', '[0::1]:7000'],
  ])('is refused for a listener on %s and a shard at %s', (listen, address) => {
    expect(parsing({ listen, shards: [`a=${address}`] })).toThrow(
      `shards[0]: ${address} ${ITSELF}`,
    );
  });

  it.each([
    ['127.0.0.1:7000', '127.0.0.1:7001'],
    ['127.0.0.1:7000', '127.0.0.2:7000'],
    ['0.0.0.0:7000', '[::1]:7000'],
    ['0.0.0.0:7000', 'redis.internal:7000'],
  ])('is not seen in a listener on %s and a shard at %s', (listen, address) => {
    expect(parsing({ listen, shards: [`a=${address}`] })).not.toThrow();
  });

  it('is no obstacle to a command that does not listen', () => {
    const { shards } = new SettingsReader({}).load(flagsFor({ shards: ['a=127.0.0.1:6380'] }));
    expect(shards[0].address.port).toBe(6380);
  });

  it('is judged after addressMap', () => {
    expect(parsing({ shards: ['a=localhost:6380'], addressMap: 'localhost=far' })).not.toThrow();
    expect(parsing({ shards: ['a=far:6380'], addressMap: 'far=localhost' })).toThrow(ITSELF);
  });

  it.each([
    ['sentinels', { shards: ['a'] }],
    ['cluster', {}],
  ])('is refused as all of %s, and only by check as one of several', async (list, rest) => {
    expect(parsing({ ...rest, [list]: ['localhost:6380'] })).toThrow(ITSELF);
    const config = { ...rest, [list]: ['other', 'localhost:6380'] };
    expect(parsing(config)).not.toThrow();
    expect(await runKeelway(['check', '-c', scratchFile(JSON.stringify(config))])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`${list}[1]: localhost:6380 ${ITSELF}`),
    });
  });
});

describe('two shards on one server', () => {
  it('fail check, which gives the line', async () => {
    const file = scratchFile('shards:\n  - a=127.0.0.1:7000\n  - b=localhost:7000\n');
    const { status, stderr } = await runKeelway(['check', '-c', file]);
    expect(stderr).toMatch(/^error: .*:3: shards\[1\]: shards "a" and "b" are both at .*\n$/);
    expect(status).toBe(1);
  });

  it('are served, with a warning in the log', async () => {
    const node = await (await manualFailoverFleet({ replicas: 0, sentinels: 0 })).master(0);
    const proxy = await serve({ shards: [`a=${nameOf(node)}`, `b=${nameOf(node)}`] });
    expect(proxy.output.stderr).toMatch(/"level":"warn".*are both at/);
    expect(await (await proxy.connect()).call('SET', 'key', 1)).toBe('OK');
  });

  it('are found by doctor, which does not take their keys for misplaced', async () => {
    const fleet = await manualFailoverFleet();
    const master = await fleet.master(0);
    await master.call('DEBUG', 'POPULATE', 50);
    const shards = ['shard-0', `twin=localhost:${master.address.port}`];
    const { findings } = await diagnose(parseSettings({ ...configFor(fleet), shards }));
    expect(findings.filter(({ severity }) => severity === 'serious')).toMatchObject([
      { code: 'same-server', shards: ['shard-0', 'twin'] },
    ]);
  });
});
