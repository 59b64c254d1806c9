// Compares the `slots` placement with a real node in cluster mode.

import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startNode } from '../../src/operations/local-fleet/fleet.js';
import { withHashTags } from '../../src/placement/hash-tag.js';
import { createPlacement } from '../../src/placement/placement.js';
import { slotOf, slotTable } from '../../src/placement/slots.js';
import { sampleKeys } from './sample-keys.js';

describe('the slots placement', () => {
  it('gives each key the slot that Redis Cluster gives it', async () => {
    const node = await startNode({ nodeConfig: ['cluster-enabled yes'] });
    onTestFinished(() => node.stop());
    const redis = new Redis({ ...node.address, protocol: 2 });
    onTestFinished(() => redis.disconnect());
    const keys = sampleKeys(5000);
    const expected = await Promise.all(keys.map((key) => redis.cluster('KEYSLOT', key)));
    expect(keys.map((key) => withHashTags(slotOf)(key, 0, key.length))).toEqual(expected);

    const shards = Array.from({ length: 5 }, (_, i) => ({ name: `orders-${i}`, weight: 1 }));
    const table = slotTable(shards);
    const { shardOf } = createPlacement({ placement: 'slots', hashTags: true, shards });
    expect(keys.map((key) => shardOf(key, 0, key.length))).toEqual(expected.map((s) => table[s]));
  });
});
