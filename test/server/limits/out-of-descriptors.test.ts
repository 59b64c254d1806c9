// A proxy that runs out of file descriptors loses connections only, and recovers.

import { describe, expect, it } from 'vitest';
import { openDescriptors } from '../../support/process-usage.js';
import { proxyWithLowFileLimit, DESCRIPTORS } from './low-file-limit.js';

describe.runIf(process.platform === 'linux')('when dedicated links take every descriptor', () => {
  /** Connects clients that fit within the limit, but not once each has a dedicated link as well. */
  async function exhausted() {
    const setup = await proxyWithLowFileLimit();
    const bystander = await setup.connect();
    await bystander.call('SET', 'key', 1);
    const clients = await setup.crowd(DESCRIPTORS * 0.6);
    await Promise.all(clients.map((client) => client.call('PING')));
    let refusals = 0;
    for (const client of clients)
      client.call('BLPOP', 'empty', 0).then(
        () => refusals++,
        () => {},
      );
    await expect
      .poll(
        () =>
          refusals > 0 ||
          openDescriptors(setup.child.pid) >= DESCRIPTORS - 1 ||
          setup.child.output().includes('EMFILE'),
      )
      .toBe(true);
    return { ...setup, bystander, clients };
  }

  it('recovers once blocked clients that took every descriptor have left', async () => {
    const { child, connect, clients } = await exhausted();
    for (const client of clients) client.close();
    await expect.poll(async () => (await connect()).call('BLPOP', 'empty', 0.01)).toBeNull();
    expect(child.running).toBe(true);
  });

  it('goes on serving a connected client while blocked ones want every descriptor', async () => {
    const { bystander, child } = await exhausted();
    let reply: unknown;
    bystander.call('INCR', 'key').then(
      (it) => (reply = it),
      () => {},
    );
    await expect.poll(() => reply, { timeout: 10_000, message: child.output() }).toBe(2);
  });

  it('reaches a restarted master while blocked clients want every descriptor', async () => {
    const { bystander, node } = await exhausted();
    await node.restart();
    let reply: unknown;
    bystander.call('GET', 'key').then(
      (it) => (reply = it),
      () => {},
    );
    await expect.poll(() => reply, { timeout: 10_000 }).toBeNull();
  });

  it('stays up while its own timers find no descriptor free', async () => {
    const { bystander, child } = await exhausted();
    const age = async () =>
      Number(/ age=(\d+)/.exec(String(await bystander.call('CLIENT', 'INFO')))![1]);
    // This is longer than the period of any of the proxy's timers.
    const until = (await age()) + 4;
    await expect.poll(async () => !child.running || (await age()) >= until).toBe(true);
    expect(child.running, child.output()).toBe(true);
  });
});
