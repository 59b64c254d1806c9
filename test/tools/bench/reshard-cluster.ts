// Times `redis-cli --cluster reshard` as it gives a new, empty master an equal share of the slots.

import { formatAddress } from '../../../src/io/address.js';
import { startCluster } from '../../../src/operations/local-fleet/cluster.js';
import type { LocalNode } from '../../../src/operations/local-fleet/cluster.js';
import { findRedis } from '../../../src/operations/local-fleet/redis-binary.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { SLOT_COUNT, slotOf } from '../../../src/placement/slots.js';
import { checkCounts, fill } from './reshard-data.js';
import type { Homes, FleetSize, Timing } from './reshard-data.js';
import { timeProcess } from './timed-process.js';

export async function growCluster({ keys, shards, replicas }: FleetSize): Promise<Timing> {
  const cluster = await startCluster({ masters: shards, replicas });
  const sandbox = new Sandbox();
  try {
    const added = await cluster.addMaster();
    for (let n = 0; n < replicas; n++) await cluster.addReplica(added);
    const masters = await cluster.masters();
    await fill(masters, keys, await homesIn(masters));
    await cluster.settled();

    const args = [
      ...['--cluster', 'reshard', formatAddress(masters[0]!.address), '--cluster-yes'],
      ...['--cluster-from', 'all', '--cluster-to', cluster.idOf(added)],
      ...['--cluster-slots', String(Math.round(SLOT_COUNT / (shards + 1)))],
    ];
    const { cli } = findRedis();
    const seconds = await timeProcess(cli, () => sandbox.spawn(cli, args));
    await cluster.settled();
    const counts = await checkCounts(masters, keys, await homesIn(masters));
    return { moved: counts[masters.indexOf(added)]!, seconds };
  } finally {
    await Promise.all([sandbox.close(), cluster.stop()]);
  }
}

async function homesIn(masters: readonly LocalNode[]): Promise<Homes> {
  const ranges = (await masters[0]!.call('CLUSTER', 'SLOTS')) as [number, number, unknown[]][];
  const places = new Uint16Array(SLOT_COUNT);
  for (const [first, last, [, port]] of ranges) {
    const place = masters.findIndex(({ address }) => address.port === port);
    places.fill(place, first, last + 1);
  }
  return (key) => places[slotOf(key, 0, key.length)]!;
}
