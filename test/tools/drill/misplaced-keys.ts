// Finds the keys that the final masters have lost, garbled, or kept on the wrong shard.

import type { LocalNode } from '../../../src/operations/local-fleet/fleet.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { Connection } from '../../support/connection.js';
import { valueOf } from './reader.js';

/**
 * Returns one line for each fault. `masters` has the master of every shard, whether it is in use or
 * not.
 */
export async function misplacedKeys(
  masters: readonly LocalNode[],
  preloaded: readonly string[],
  homeOf: (key: string) => number,
  counts: ReadonlyMap<string, number> = new Map(),
): Promise<string[]> {
  const faults: string[] = [];
  for (const [shard, master] of masters.entries()) {
    for (const key of (await master.call('KEYS', '*')) as string[]) {
      if (key === RECORD_KEY || homeOf(key) === shard) continue;
      faults.push(`${key} is on shard ${shard}, and its home is shard ${homeOf(key)}`);
    }
    const own = [...preloaded, ...counts.keys()].filter((key) => homeOf(key) === shard);
    // A cluster would refuse one MGET of them all.
    const connection = await Connection.open(master.address);
    const values = await connection.pipeline(own.map((key) => ['GET', key]));
    connection.close();
    own.forEach((key, n) => {
      if (values[n] === (counts.get(key)?.toString() ?? valueOf(key))) return;
      faults.push(`${key} holds ${JSON.stringify(values[n])} at its home, shard ${shard}`);
    });
  }
  return faults;
}
