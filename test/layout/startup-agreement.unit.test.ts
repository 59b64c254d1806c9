// Tests when a proxy that has just started may use a shard.

import { describe, expect, it } from 'vitest';
import { StartupAgreement } from '../../src/layout/startup-agreement.js';

const OWN = { db: 0, epoch: 0, keysDigest: 'mine' };
const OTHER_PROXY = { name: 'keelway:probe:0:0:theirs', address: '10.0.0.7:4000', idleSeconds: 0 };
const MINUTE = 60_000;

describe('a starting proxy with two shards', () => {
  const start = () => new StartupAgreement({ shardNames: () => ['a', 'b'], onChange() {} });

  it('stops when a shard that was slow at the start shows a disagreement', () => {
    const agreement = start();
    expect(agreement.check('a', [], OWN, 0)).toBeNull();
    expect(agreement.check('b', [OTHER_PROXY], OWN, MINUTE)).toMatch(/places keys otherwise/);
    expect(agreement.isWaiting).toBe(true);
  });

  it('goes on whatever a later proxy does, on the shards that it has looked at', () => {
    const agreement = start();
    agreement.check('a', [], OWN, 0);
    expect(agreement.check('a', [OTHER_PROXY], OWN, MINUTE)).toBeNull();
    agreement.check('b', [], OWN, MINUTE);
    expect(agreement.check('b', [OTHER_PROXY], OWN, MINUTE)).toBeNull();
  });
});
