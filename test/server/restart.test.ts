// A proxy is replaced under load, and no connection is refused and no write is lost or doubled.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startFleet, type Fleet } from '../../src/operations/local-fleet/fleet.js';
import { python } from '../clients/drivers.js';
import { Connection } from '../support/connection.js';
import { KEELWAY } from '../support/keelway-path.js';
import { range } from '../support/keys.js';
import { configFor, testProxy } from '../support/proxy.js';
import { runKeelway } from '../support/run-keelway.js';
import { scratchFile } from '../support/scratch-file.js';

const COUNTER = fileURLToPath(new URL('../clients/redis_py_counter.py', import.meta.url));
const [major, minor] = process.versions.node.split('.').map(Number);
const canReusePort = major > 22 || (major === 22 && minor >= 12);

let fleet: Fleet;
beforeAll(async () => void (fleet = await startFleet({ shards: 1, replicas: 0, sentinels: 0 })));
afterAll(() => fleet?.stop());

/** Binds a socket and accepts nothing on it, as systemd does. `where` is a host or a path. */
function holdSocket(where = '127.0.0.1') {
  const handle = where.includes('/')
    ? net._createServerHandle(where, -1, -1)
    : net._createServerHandle(where, 0, 4);
  const address = { port: 0 };
  handle.getsockname?.(address);
  onTestFinished(() => handle.close());
  return { fd: handle.fd as number, port: address.port, close: () => handle.close() };
}

async function start(config: object, fds: number[] = []) {
  const file = scratchFile(JSON.stringify({ ...configFor(fleet), ...config }));
  const script = `LISTEN_PID=$$ LISTEN_FDS=${fds.length} exec "$@"`;
  const child = spawn(
    'sh',
    ['-c', script, 'sh', process.execPath, KEELWAY, 'serve', '--config', file],
    {
      stdio: ['ignore', 'ignore', 'pipe', ...fds],
    },
  );
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'close');
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));
  await expect.poll(() => log, { timeout: 50_000 }).toMatch(/(listening|error:).*\n/);
  return {
    log,
    async stop() {
      child.kill('SIGTERM');
      expect((await exited)[0]).toBe(0);
    },
  };
}

/** Runs `restart` three times, while ioredis and redis-py count up their keys. */
async function expectUnnoticed(port: number, name: string, restart: () => Promise<void>) {
  const [node] = fleet.shards[0].nodes;
  const redis = new Redis(port, '127.0.0.1');
  onTestFinished(() => redis.disconnect());
  const problems: string[] = [];
  redis.on('error', ({ code }) => code === 'ECONNREFUSED' && problems.push(code));
  let isStopped = false;
  const counters = range(10).map(async (n) => {
    for (let count = 1; !isStopped; count++) {
      const reply = await redis.incr(`${name}:${n}`).catch(String);
      if (reply !== count) return void problems.push(`expected ${count}, got ${reply}`);
    }
  });
  const pythonKey = `${name}:python`;
  const counter = spawn(process.env.KEELWAY_TEST_PYTHON ?? python!, [
    COUNTER,
    String(port),
    pythonKey,
  ]);
  onTestFinished(() => void counter.kill());
  async function bothGoOn() {
    for (const key of [`${name}:0`, pythonKey]) {
      const before = Number(await node.call('GET', key));
      await expect
        .poll(async () => Number(await node.call('GET', key)))
        .toBeGreaterThan(before + 50);
    }
  }

  await bothGoOn();
  for (let n = 0; n < 3; n++) await restart().then(bothGoOn);
  isStopped = true;
  counter.stdin.end();
  await Promise.all(counters);
  const report = JSON.parse(await text(counter.stdout));
  expect([...problems, ...report.problems]).toEqual([]);
  expect(Number(await node.call('GET', pythonKey))).toBe(report.count);
}

describe.skipIf(process.platform !== 'linux')('on Linux', () => {
  const lacksPython = python === undefined && !process.env.CI;

  it.skipIf(lacksPython)('restarts on a socket that systemd holds', async () => {
    const { fd, port } = holdSocket();
    let proxy = await start({ listen: port }, [fd]);
    await expectUnnoticed(port, 'systemd', async () => {
      await proxy.stop();
      proxy = await start({ listen: port }, [fd]);
    });
  });

  it.skipIf(lacksPython || !canReusePort)(
    'starts beside the old process with reusePort',
    async () => {
      const { port, close } = holdSocket();
      close();
      let proxy = await start({ listen: port, reusePort: true });
      await expectUnnoticed(port, 'shared', async () => {
        const next = await start({ listen: port, reusePort: true });
        await proxy.stop();
        proxy = next;
      });
    },
  );

  it.skipIf(canReusePort)('says that reusePort needs a later Node', async () => {
    expect((await start({ listen: 0, reusePort: true })).log).toContain('needs Node 22.12');
    const checked = await runKeelway(['check', '--shard', 'a=10.0.0.1'], {
      KEELWAY_REUSE_PORT: 'true',
    });
    expect(checked).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('needs Node 22.12'),
    });
  });

  it('gives each socket to the setting with its address, and a spare one to listen', async () => {
    const path = join(dirname(scratchFile('')), 'keelway.sock');
    const [spare, unix, admin] = [holdSocket(), holdSocket(path), holdSocket()];
    await start({ listeners: [{ listen: path, mode: 'standalone', db: 3 }], admin: admin.port }, [
      admin.fd,
      unix.fd,
      spare.fd,
    ]);
    const [main, other] = [
      await Connection.open({ host: '127.0.0.1', port: spare.port }),
      await Connection.open({ path }),
    ];
    onTestFinished(() => [main, other].forEach((it) => it.close()));
    await other.call('SET', 'through', 'unix');
    expect(
      await main.pipeline([
        ['SELECT', 3],
        ['GET', 'through'],
      ]),
    ).toEqual(['OK', 'unix']);
    expect((await fetch(`http://127.0.0.1:${admin.port}/healthz`)).status).toBe(200);
  });

  it('refuses a socket that nothing is for, and one that would let others in without a password', async () => {
    const [own, spare, open] = [holdSocket(), holdSocket(), holdSocket('0.0.0.0')];
    expect((await start({ listen: own.port }, [own.fd, spare.fd])).log).toContain(
      `127.0.0.1:${spare.port}, which listen`,
    );
    expect((await start({ listen: open.port }, [open.fd])).log).toContain('without a password');
  });
});

it('pushes MOVING to a client that asked for it, and serves it while it reconnects', async () => {
  const proxy = await testProxy(fleet);
  const [plain, told, nodeRedis] = [
    await proxy.connect(),
    await proxy.connect(),
    await proxy.connect(),
  ];
  await nodeRedis.call('CLIENT', 'SETINFO', 'LIB-NAME', 'node-redis');
  for (const client of [plain, told, nodeRedis]) await client.call('HELLO', 3);
  for (const client of [told, nodeRedis])
    await client.call('CLIENT', 'MAINT_NOTIFICATIONS', 'ON', 'moving-endpoint-type', 'internal-ip');

  const stopped = proxy.stop();
  expect(String(await told.nextFrame())).toBe('>4\r\n$6\r\nMOVING\r\n:1\r\n:1\r\n_\r\n');
  expect(await told.call('PING')).toBe('PONG');
  expect(String(await nodeRedis.nextFrame())).toContain(`127.0.0.1:${proxy.address.port}`);
  await Promise.all([stopped, plain.closed, told.closed]);
});

it('leaves the reply to a write readable for a client that is busy while the proxy stops', async () => {
  const proxy = await testProxy(fleet);
  const socket = net.connect(proxy.address).pause();
  onTestFinished(() => void socket.destroy());
  socket.write('INCR busy\r\n');
  await expect.poll(() => fleet.shards[0].nodes[0].call('GET', 'busy')).toBe('1');
  const stopped = proxy.stop();
  // If the proxy had closed the socket, the first of these would draw a reset, and the second would fail.
  for (const ms of [400, 20]) await sleep(ms).then(() => socket.write('GET busy\r\n'));
  expect(await text(socket)).toBe(':1\r\n');
  await stopped;
});
