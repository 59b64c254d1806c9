// Finds the keys that the final masters have lost, garbled, or kept anywhere but at their home.

import type { LocalNode } from '../../src/operations/local-fleet/fleet.js';
import { RECORD_KEY } from '../../src/shard/pass.js';
import { valueOf } from './reader.js';

/** One line for each fault. `masters` has every shard's, in use or not. */
export async function keysAmiss(
  masters: readonly LocalNode[],
  preloaded: readonly string[],
  homeOf: (key: string) => number,
): Promise<string[]> {
  const faults: string[] = [];
  for (const [shard, master] of masters.entries()) {
    for (const key of (await master.call('KEYS', '*')) as string[]) {
      if (key === RECORD_KEY || homeOf(key) === shard) continue;
      faults.push(`${key} is on shard ${shard}, and its home is shard ${homeOf(key)}`);
    }
    const own = preloaded.filter((key) => homeOf(key) === shard);
    const values = own.length === 0 ? [] : ((await master.call('MGET', ...own)) as unknown[]);
    own.forEach((key, n) => {
      if (values[n] === valueOf(key)) return;
      faults.push(`${key} holds ${JSON.stringify(values[n])} at its home, shard ${shard}`);
    });
  }
  return faults;
}
