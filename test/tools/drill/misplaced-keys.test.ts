// Plants each kind of fault on two real masters, and expects the audit of the keys to name it.

import { expect, it, onTestFinished } from 'vitest';
import { startFleet } from '../../../src/operations/local-fleet/fleet.js';
import { RECORD_KEY } from '../../../src/shard/link/epoch-guard.js';
import { valueOf } from './reader.js';
import { misplacedKeys } from './misplaced-keys.js';

it('names the keys that are lost, garbled or left behind, and no others', async () => {
  const fleet = await startFleet({ shards: 2, replicas: 0, sentinels: 0 });
  onTestFinished(() => fleet.stop());
  const [old, home] = [await fleet.master(0), await fleet.master(1)];
  await old.call('MSET', 'left', valueOf('left'), RECORD_KEY, '{}');
  await home.call('MSET', 'left', valueOf('left'), 'whole', valueOf('whole'), 'garbled', 'x');

  expect(await misplacedKeys([old, home], ['whole', 'left', 'garbled', 'lost'], () => 1)).toEqual([
    'left is on shard 0, and its home is shard 1',
    'garbled holds "x" at its home, shard 1',
    'lost holds null at its home, shard 1',
  ]);
});
