// One real cluster for all of a file's tests, each of which gets slots that no other has used.

import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { formatAddress } from '../../src/io/address.js';
import {
  startCluster,
  type LocalCluster,
  type LocalNode,
} from '../../src/operations/local-fleet/cluster.js';
import { slotOfKey } from '../../src/placement/slots.js';
import { ErrorReply, type Connection } from './connection.js';
import { openProxy, type TestProxy } from './proxy.js';

export const slotOf = (key: string): number =>
  slotOfKey(Buffer.from(key), 0, Buffer.byteLength(key));

export const range = (length: number): number[] => Array.from({ length }, (_, n) => n);

/** Empty for a reply that is no error. */
export const errorIn = (reply: unknown): string =>
  reply instanceof ErrorReply ? reply.message : '';

/** How many commands the node has answered with this error. */
export async function refusals(node: LocalNode, code: string): Promise<number> {
  const line = (await node.info('errorstats'))[`errorstat_${code}`];
  return Number(line?.split('=')[1] ?? 0);
}

/** Runs `send`, and resolves once the node has declined something more. */
export async function declined<T>(node: LocalNode, code: string, send: () => Promise<T>) {
  const before = await refusals(node, code);
  const reply = send();
  await expect.poll(() => refusals(node, code)).toBeGreaterThan(before);
  return { reply };
}

export async function untilBlocked(node: LocalNode): Promise<void> {
  await expect.poll(async () => (await node.info('clients')).blocked_clients).toBe('1');
}

/** The replica goes on serving reads, and applies no write until the returned function is called. */
export async function holdBack(replica: LocalNode): Promise<() => Promise<void>> {
  const release = async (): Promise<void> => void (await replica.call('CLIENT', 'UNPAUSE'));
  await replica.call('CLIENT', 'PAUSE', 60_000, 'WRITE');
  onTestFinished(release);
  return release;
}

export function sharedCluster(replicas = 0) {
  let cluster: LocalCluster;
  let tags = 0;
  const used = new Set<number>();
  beforeAll(async () => void (cluster = await startCluster({ masters: 3, replicas })));
  afterAll(() => cluster.stop());

  async function proxy(config: object = {}): Promise<TestProxy> {
    const seeds = [formatAddress(cluster.nodes[0]!.address)];
    const opened = await openProxy({ cluster: seeds, ...config });
    onTestFinished(() => opened.close());
    return opened;
  }

  /** `a`, `b` and `c` are keys of the slot, and `to` is another master than its own. */
  async function slot() {
    while (used.has(slotOf(`t${tags}`))) tags++;
    const tag = `{t${tags}}`;
    const number = slotOf(tag);
    used.add(number);
    const masters = await cluster.masters();
    const from = await cluster.masterOf(number);
    const to = masters[(masters.indexOf(from) + 1) % masters.length]!;
    return {
      number,
      from,
      to,
      a: `${tag}a`,
      b: `${tag}b`,
      c: `${tag}c`,
      begin: () => cluster.beginMove(number, to),
      carry: (...keys: string[]) => cluster.moveKeys(keys, to),
      finish: () => cluster.finishMove(number, to),
      move: (target = to) => cluster.moveSlot(number, target),
      /** Leaves the slot half moved, with only these keys at `to`. */
      async halve(...keys: string[]) {
        await cluster.beginMove(number, to);
        await cluster.moveKeys(keys, to);
      },
    };
  }

  return {
    get cluster() {
      return cluster;
    },
    proxy,
    slot,
    client: async (config?: object): Promise<Connection> => (await proxy(config)).connect(),
  };
}
