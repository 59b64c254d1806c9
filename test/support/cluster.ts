// Starts real Redis Clusters: one for each test, or one that a file's tests share.

import { afterAll, beforeAll, onTestFinished } from 'vitest';
import {
  startCluster,
  type ClusterOptions,
  type LocalCluster,
  type LocalNode,
} from '../../src/operations/local-fleet/cluster.js';
import { slotOf } from './keys.js';
import { nameOf } from './nodes.js';
import { clientWith, proxyWith } from './proxy.js';

export function configWithSeeds(...nodes: LocalNode[]) {
  return { cluster: nodes.map(nameOf) };
}

/** Starts a cluster that lasts for the current test. */
export async function testCluster(options: Partial<ClusterOptions> = {}): Promise<LocalCluster> {
  const cluster = await startCluster({ masters: 2, replicas: 0, ...options });
  onTestFinished(() => cluster.stop());
  return cluster;
}

/** Starts one cluster for all of a file's tests. Each test takes slots that no other has used. */
export function sharedCluster(replicas = 0) {
  let cluster: LocalCluster;
  let tags = 0;
  const used = new Set<number>();
  beforeAll(async () => void (cluster = await startCluster({ masters: 3, replicas })));
  afterAll(() => cluster.stop());

  const seededWith = (config: object) => ({ ...configWithSeeds(cluster.nodes[0]!), ...config });

  /** Takes an unused slot. `a`, `b` and `c` are keys in it, `from` owns it, and `to` does not. */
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
      moveKeys: (...keys: string[]) => cluster.moveKeys(keys, to),
      finish: () => cluster.finishMove(number, to),
      move: (target = to) => cluster.moveSlot(number, target),
      /** Leaves the slot half moved, with only these keys at `to`. */
      async moveHalfway(...keys: string[]) {
        await cluster.beginMove(number, to);
        await cluster.moveKeys(keys, to);
      },
    };
  }

  return {
    get cluster() {
      return cluster;
    },
    proxy: (config: object = {}) => proxyWith(seededWith(config)),
    slot,
    client: (config: object = {}) => clientWith(seededWith(config)),
  };
}
