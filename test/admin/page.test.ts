// Tests the live page in real Chromium. Set SCREENSHOTS to a directory to keep pictures of it.

import { join } from 'node:path';
import { chromium, type Browser, type BrowserContextOptions, type Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { setUpFleet, SHARD } from '../support/manual-failover.js';
import { nameOf } from '../support/nodes.js';
import { testFleet, testProxy, type TestProxy } from '../support/proxy.js';
import { kill, runReshard, setUpReshard, SLOW_RATE, spawnReshard } from '../support/reshard.js';
import { ADMIN, findOnPath, LONG_HOLD, scrape, snapshot } from './admin-client.js';

const executablePath = findOnPath('chromium', 'chromium-browser');
const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];
const PLAIN = { replicas: 0, sentinels: 0 };
const DESK = { width: 1280, height: 800 };
const PHONE = { width: 360, height: 740 };

let browser: Browser | undefined;

const originOf = (proxy: TestProxy) => `http://127.0.0.1:${proxy.adminAddress.port}`;

async function newPage(options: BrowserContextOptions = {}): Promise<Page> {
  const context = await browser!.newContext({ viewport: DESK, ...options });
  onTestFinished(() => context.close());
  return context.newPage();
}

/** `faults` gathers console errors, exceptions, dialogs, and requests to other origins. */
async function visit(proxy: TestProxy, options?: BrowserContextOptions) {
  const page = await newPage(options);
  const faults: string[] = [];
  page.on('console', (it) => it.type() === 'error' && faults.push(it.text()));
  page.on('pageerror', ({ message }) => faults.push(message));
  page.on('dialog', (it) => faults.push(`dialog: ${it.message()}`));
  page.on('request', (it) => new URL(it.url()).origin !== originOf(proxy) && faults.push(it.url()));
  await page.goto(originOf(proxy));
  const shows = (selector: string, pattern: string | RegExp) =>
    expect.poll(() => page.textContent(selector), { interval: 50 }).toMatch(pattern);
  return { page, faults, shows };
}

async function saveScreenshot(page: Page, name: string): Promise<void> {
  const directory = process.env.SCREENSHOTS;
  if (directory) await page.screenshot({ path: join(directory, `${name}.png`), fullPage: true });
}

async function expectToFitPhone(page: Page, name: string): Promise<void> {
  await saveScreenshot(page, name);
  await page.setViewportSize(PHONE);
  await expect.poll(() => page.evaluate('document.documentElement.scrollWidth')).toBe(PHONE.width);
  await saveScreenshot(page, `${name}-phone`);
  await page.setViewportSize(DESK);
}

/** Returns the brightness, from 0 to 255, of one of the body's colours. */
async function brightness(page: Page, property: 'color' | 'backgroundColor'): Promise<number> {
  const colour = await page.evaluate<string>(`getComputedStyle(document.body).${property}`);
  return colour.match(/\d+/g)!.reduce((sum, it) => sum + Number(it) / 3, 0);
}

async function select(page: Page, selector: string): Promise<void> {
  await page.evaluate(`getSelection().selectAllChildren(document.querySelector('${selector}'))`);
}

const selectedText = (page: Page) => page.evaluate<string>('getSelection().toString()');

describe.skipIf(!executablePath && !process.env.CI)('the page', () => {
  beforeAll(async () => {
    if (!executablePath) throw new Error('CI needs Chromium: node bin/setup.js --tests');
    browser = await chromium.launch({ executablePath, args: QUIET });
  });
  afterAll(() => browser?.close());

  it('names the shard in a failover, and then tells how long writes waited', async (test) => {
    const setup = await setUpFleet(test, { shards: 3 });
    const proxy = await setup.proxy({ ...ADMIN, ...LONG_HOLD });
    const client = await proxy.connect();
    const { page, faults, shows } = await visit(proxy);
    await client.pipeline(Array.from({ length: 300 }, (_, n) => ['INCR', `visits:${n % 7}`]));
    await shows('#summary', 'All 3 shards are serving.');
    await shows('#hot', 'visits:0');

    await setup.replicated();
    await setup.master.kill();
    await expect.poll(() => scrape(proxy)).toMatchObject({ 'shard_up{shard="shard-0"}': 0 });
    const write = client.call('INCR', proxy.keyOn(0));
    await shows('#summary', /^shard-0 has no usable master.*1 command waiting/);
    expect(await page.title()).toBe('(1 down) Keelway');
    await expectToFitPhone(page, 'holding');

    await expect.poll(() => setup.sentinel.call('SENTINEL', 'FAILOVER', SHARD)).toBe('OK');
    expect(await write).toBe(1);
    await shows('#summary', 'All 3 shards are serving');
    await shows(
      '#events',
      `shard-0 failed over from ${nameOf(setup.master)} to ${nameOf(setup.replica)}`,
    );
    await shows('#events', /Writes waited [\d.]+ m?s · 0 resent, 0 in doubt, 0 lost/);
    expect(await page.locator('#latency rect').count()).toBeGreaterThan(0);
    await expectToFitPhone(page, 'failed-over');
    expect(faults).toEqual([]);
  });

  it('keeps names as text, in light and dark, and says when the proxy has gone', async () => {
    const name = `<img/src=x/onerror=alert(1)>${'w'.repeat(80)}`;
    const keys = ['<script>alert(1)</script>', '"><img src=/x onerror=alert(1)>', 'k'.repeat(150)];
    const fleet = await testFleet(PLAIN);
    const shards = [{ name, address: nameOf(fleet.shards[0]!.nodes[0]!) }];
    const proxy = await testProxy(fleet, { ...ADMIN, shards });
    const client = await proxy.connect();
    for (const key of [...keys, 'a\u202eb\n', Buffer.from([0xff, 0x41])]) {
      await client.call('SET', key, 'x'.repeat(10_000));
    }
    const { page, faults, shows } = await visit(proxy, { colorScheme: 'light' });
    await shows('.shard h3', name);
    expect((await page.locator('#big code').allTextContents()).sort()).toEqual(
      [...keys, 'a\\xe2\\x80\\xaeb\\x0a', '\\xffA'].sort(),
    );
    expect(await page.locator('body img, body script').count()).toBe(0);

    expect(await brightness(page, 'backgroundColor')).toBeGreaterThan(200);
    expect(await brightness(page, 'color')).toBeLessThan(60);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await brightness(page, 'backgroundColor')).toBeLessThan(60);
    expect(await brightness(page, 'color')).toBeGreaterThan(200);
    await expectToFitPhone(page, 'names');
    expect(faults).toEqual([]);

    await proxy.close();
    await shows('#summary', /^The proxy does not answer.*What follows is from \d\d:/);
    expect(await page.title()).toBe('(no answer) Keelway');
    await saveScreenshot(page, 'gone');
    await testProxy(fleet, { admin: proxy.adminAddress.port });
    await shows('#summary', 'The shard is serving.');
    expect(await page.locator('.is-stale').count()).toBe(0);
  });

  it('shows a dead master and a dead proxy while text is selected', async () => {
    const fleet = await testFleet(PLAIN);
    const master = fleet.shards[0]!.nodes[0]!;
    const proxy = await testProxy(fleet, ADMIN);
    const { page, faults, shows } = await visit(proxy);
    await shows('.shard.good h3', 'serving');
    await select(page, '.shard code');
    await master.kill();
    await shows('.shard.bad h3', 'no master');
    expect(await selectedText(page)).toBe(nameOf(master));
    expect(faults).toEqual([]);

    await select(page, '#summary');
    await proxy.close();
    await shows('#summary', /^The proxy does not answer/);
  });

  it('shows slow commands as text, and says so while a selection pauses the list', async () => {
    const fleet = await testFleet(PLAIN);
    const proxy = await testProxy(fleet, { ...ADMIN, slowLog: { thresholdMs: 0 } });
    const client = await proxy.connect();
    const [key, name] = ['<script>alert(1)</script>', `<img/src=x>${'n'.repeat(100)}`];
    await client.call('CLIENT', 'SETNAME', name);
    await client.call('SET', key, 'private');
    const { page, faults, shows } = await visit(proxy);
    await shows('#slow', `SET ${key}from 127.0.0.1:`);
    await shows('#slow', `name ${name} · user default`);
    await shows('#slow', `on shard-0 · ${nameOf(fleet.shards[0]!.nodes[0]!)}`);
    await shows('#slow', /s held · .*s at the node · .*s behind earlier replies/);
    expect(await page.locator('body img, body script').count()).toBe(0);
    expect(JSON.stringify(await snapshot(proxy))).not.toContain('private');

    const label = () =>
      page.evaluate(`getComputedStyle(document.getElementById('slow'), '::after').content`);
    await select(page, '#slow code');
    await client.call('GET', 'later');
    await expect.poll(label).toContain('Paused');
    expect(await selectedText(page)).toBe(key);
    await expectToFitPhone(page, 'paused');
    await page.evaluate('getSelection().removeAllRanges()');
    await shows('#slow', 'GET later');
    expect(await label()).toBe('none');

    proxy.reload({ page: { sampleKeys: false }, slowLog: { thresholdMs: 0 } });
    expect((await snapshot(proxy)).slowLog.entries).toMatchObject([
      { command: 'get', key: null },
      { command: 'set', key: null },
    ]);
    expect(faults).toEqual([]);
  });

  it('says that it is out of date after the computer has slept', async () => {
    const { page, shows } = await visit(await testProxy(await testFleet(PLAIN), ADMIN));
    await shows('#summary', 'The shard is serving.');
    // One script makes the clock jump and reads the page, so that no refresh comes in between.
    const onWaking = await page.evaluate(`{
      const now = Date.now;
      Date.now = () => now() + 3_600_000;
      document.dispatchEvent(new Event('visibilitychange'));
      document.querySelector('.is-stale #summary')?.textContent;
    }`);
    expect(onWaking).toMatch(/^The page is out of date/);
    await shows('#summary', 'The shard is serving.');
  });

  it('puts the one shard in trouble first among 64', async () => {
    // The healthy shards share one node, because 64 nodes would take too long to start.
    const fleet = await testFleet({ shards: 2, ...PLAIN });
    const [shared, doomed] = fleet.shards.map(({ nodes }) => nodes[0]!);
    const shards = Array.from(
      { length: 64 },
      (_, n) => `shard-${n}=${nameOf(n === 41 ? doomed! : shared!)}`,
    );
    const proxy = await testProxy(fleet, { ...ADMIN, shards });
    await doomed!.kill();
    const { page, faults, shows } = await visit(proxy, { colorScheme: 'dark' });
    await shows('#summary', /^shard-41 has no usable master/);
    await shows('.shard h3', 'shard-41no master');
    expect(await page.locator('.shard').count()).toBe(64);
    await expectToFitPhone(page, 'many');
    expect(faults).toEqual([]);
  });

  it("shows a reshard's progress only while there is one", async () => {
    const setup = await setUpReshard();
    const { page, faults, shows } = await visit(await setup.proxy({ ...setup.old, ...ADMIN }));
    await shows('#summary', 'All 2 shards are serving');
    expect(await page.isVisible('#move')).toBe(false);
    const command = spawnReshard(setup.old, setup.next, SLOW_RATE);
    await shows(
      '#move',
      new RegExp(`layout of 3 shards. [1-9]\\d* of ${setup.moving.length} keys moved`),
    );
    expect(Number(await page.getAttribute('progress', 'value'))).toBeGreaterThan(0);
    await expectToFitPhone(page, 'reshard');

    await kill(command);
    await shows('#move', 'No keelway reshard is sweeping');
    await runReshard(setup.old, setup.next);
    await expect.poll(() => page.isVisible('#move')).toBe(false);
    expect(faults).toEqual([]);
  });

  it('has the browser ask for the password, and works once it is given', async () => {
    const proxy = await testProxy(await testFleet(PLAIN), {
      ...ADMIN,
      page: { password: 'sesame' },
    });
    const stranger = await newPage({ httpCredentials: { username: '', password: 'wrong' } });
    expect((await stranger.goto(originOf(proxy)))!.status()).toBe(401);
    expect(await stranger.textContent('body')).toContain('The page needs a password');

    const { faults, shows } = await visit(proxy, {
      httpCredentials: { username: 'anyone', password: 'sesame' },
    });
    await shows('#summary', 'The shard is serving.');
    expect(faults).toEqual([]);

    const bookmarked = await newPage();
    await bookmarked.goto(originOf(proxy).replace('//', '//anyone:sesame@'));
    await expect.poll(() => bookmarked.textContent('#summary')).toBe('The shard is serving.');
  });
});
