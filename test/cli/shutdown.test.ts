// On SIGTERM, `keelway serve` answers what is in flight and exits with 0.

import { expect, it } from 'vitest';
import { command } from '../../src/resp/encode.js';
import { configFor, testFleet } from '../support/proxy.js';
import { serve } from '../support/serve-process.js';

async function setup(timeoutMs: number) {
  const fleet = await testFleet({ replicas: 0, sentinels: 0 });
  const proxy = await serve({ ...configFor(fleet), shutdown: { timeoutMs } });
  return { master: await fleet.master(0), proxy, client: await proxy.connect() };
}

it('stops accepting, and answers a pipeline that waits for the master', async () => {
  const { master, proxy, client } = await setup(50_000);
  master.freeze();
  const increments = Array.from({ length: 1000 }, () => command(['INCR', 'n']));
  client.socket.write(Buffer.concat([command(['PING']), ...increments]));
  await client.next();
  proxy.child.kill('SIGTERM');
  await expect.poll(() => proxy.connect().catch(String)).toMatch(/ECONNREFUSED/);
  master.thaw();
  const replies = await Promise.all(increments.map(() => client.next()));
  expect(replies).toEqual(increments.map((_, n) => n + 1));
  expect((await proxy.finished).status).toBe(0);
});

it('answers every command that it ran of a pipeline that is still arriving', async () => {
  const { master, proxy, client } = await setup(50_000);
  client.socket.write(command(['INCR', 'n']).toString().repeat(1_000_000));
  let last = await client.next();
  proxy.child.kill('SIGTERM');
  try {
    for (;;) last = await client.next();
  } catch {
    expect((await proxy.finished).status).toBe(0);
  }
  expect(String(last)).toBe(await master.call('GET', 'n'));
});

it('delivers its replies to a client that is still writing and reads late', async () => {
  const { master, proxy, client } = await setup(50_000);
  client.socket.pause();
  const batch = command(['INCR', 'n']).toString().repeat(1000);
  const writer = setInterval(() => client.socket.write(batch), 5);
  void client.closed.then(() => clearInterval(writer));
  await expect.poll(async () => Number(await master.call('GET', 'n'))).toBeGreaterThan(30_000);
  proxy.child.kill('SIGTERM');
  await expect.poll(() => proxy.connect().catch(String)).toMatch(/ECONNREFUSED/);
  client.socket.resume();
  let last;
  try {
    for (;;) last = await client.next();
  } catch {
    expect((await proxy.finished).status).toBe(0);
  }
  expect(String(last)).toBe(await master.call('GET', 'n'));
});

it('ends a blocked command as if it had timed out, and waits for no idle client', async () => {
  const { master, proxy, client } = await setup(50_000);
  await (await proxy.connect()).call('SUBSCRIBE', 'news');
  await (await proxy.connect()).call('MONITOR');
  await (await proxy.connect()).call('MULTI');
  const replies = client.pipeline([['BLPOP', 'jobs', 0], ['PING']]);
  await expect.poll(async () => (await master.info('clients')).blocked_clients).toBe('1');
  proxy.child.kill('SIGTERM');
  expect(await replies).toEqual([null, 'PONG']);
  const { status, stderr } = await proxy.finished;
  expect(status).toBe(0);
  expect(stderr).not.toContain('unanswered');
});

it('answers a blocking command that had yet to start, and what follows it', async () => {
  const { master, proxy, client } = await setup(50_000);
  const replies = client.pipeline([['BLPOP', 'jobs', 0], ['BLPOP', 'jobs', 0], ['PING']]);
  await expect.poll(async () => (await master.info('clients')).blocked_clients).toBe('1');
  proxy.child.kill('SIGTERM');
  expect(await replies).toEqual([null, null, 'PONG']);
});

it('gives up on a frozen master after shutdown.timeoutMs, and says so', async () => {
  const { master, proxy, client } = await setup(200);
  master.freeze();
  client.socket.write('PING\r\nINCR n\r\n');
  await client.next();
  proxy.child.kill('SIGTERM');
  const { status, stderr } = await proxy.finished;
  expect(status).toBe(0);
  expect(stderr).toContain('closing clients unanswered');
});

it('delivers a pop that was served and waits for its replica', async () => {
  const fleet = await testFleet({ sentinels: 1, downAfterMs: 600_000 });
  const [master, replica] = fleet.shards[0].nodes;
  const config = { writes: { ack: 'replica' }, shutdown: { timeoutMs: 50_000 } };
  const proxy = await serve({ ...configFor(fleet), ...config });
  const client = await proxy.connect();
  await client.call('RPUSH', 'jobs', 'first');
  await replica.call('CLIENT', 'PAUSE', 600_000, 'WRITE');
  const popped = client.call('BLPOP', 'jobs', 0);
  await expect.poll(() => master.call('LLEN', 'jobs')).toBe(0);
  proxy.child.kill('SIGTERM');
  await expect.poll(() => proxy.connect().catch(String)).toMatch(/ECONNREFUSED/);
  await replica.call('CLIENT', 'UNPAUSE');
  expect(await popped).toEqual(['jobs', 'first']);
  expect((await proxy.finished).status).toBe(0);
});
