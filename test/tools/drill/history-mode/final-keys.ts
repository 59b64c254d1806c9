// Reads the shared keys straight from the final masters, and can plant a loss in them first.

import type { LocalNode } from '../../../../src/operations/local-fleet/fleet.js';
import type { Keyspace } from '../keyspace.js';
import { OK } from './recording.js';
import type { Append, FinalKey, Operation } from './recording.js';
import { idsIn, readCommand } from './shared-keys.js';
import type { SharedKey } from './shared-keys.js';

export async function readFinalKeys(
  masters: readonly LocalNode[],
  keys: readonly SharedKey[],
  { before, after }: Keyspace,
): Promise<Map<string, FinalKey>> {
  const finalKeys = new Map<string, FinalKey>();
  for (const key of keys) {
    const [shardBefore, shardAfter] = [before.shardOf(key.name), after.shardOf(key.name)];
    // A key that was left on its old shard is reported as out of place, and not also as lost.
    const isAtHome = (await masters[shardAfter]!.call('EXISTS', key.name)) === 1;
    const value = await masters[isAtHome ? shardAfter : shardBefore]!.call(...readCommand(key));
    const ids = idsIn(key, value);
    if (ids === null) throw new Error(`${key.name} holds ${JSON.stringify(value)}`);
    finalKeys.set(key.name, { ids, shardBefore, shardAfter });
  }
  return finalKeys;
}

/** Removes the last acknowledged id that a list still holds, and resolves with its write. */
export async function plantLoss(
  masters: readonly LocalNode[],
  keys: readonly SharedKey[],
  { after }: Keyspace,
  operations: readonly Operation[],
): Promise<Append> {
  const lists = new Set(keys.filter(({ type }) => type === 'list').map(({ name }) => name));
  for (const write of operations.toReversed()) {
    if (write.kind !== 'append' || write.outcome !== OK || !lists.has(write.key)) continue;
    const master = masters[after.shardOf(write.key)]!;
    if ((await master.call('LREM', write.key, 0, write.id)) !== 0) return write;
  }
  throw new Error('no list holds an acknowledged id to remove');
}
