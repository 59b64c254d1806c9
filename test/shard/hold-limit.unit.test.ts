// Tests how long commands are held while a shard has no master.

import { describe, expect, it } from 'vitest';
import { parseSettings } from '../../src/config/parse.js';
import { holdMsFor } from '../../src/shard/master/hold-limit.js';

describe('the hold', () => {
  const holdFor = (failover: object, downAfterMs?: number) =>
    holdMsFor(parseSettings({ shards: ['shard-0'], sentinels: ['sentinel'], failover }).failover, {
      kind: 'up',
      master: { host: 'master', port: 6379 },
      replicas: [],
      downAfterMs,
    });

  it("outlasts the shard's down-after-milliseconds unless it is set", () => {
    expect([undefined, 5000, 30_000, 60_000].map((ms) => holdFor({}, ms))).toEqual([
      30_000, 30_000, 40_000, 70_000,
    ]);
    expect(holdFor({ holdMs: 30_000 }, 60_000)).toBe(30_000);
  });
});
