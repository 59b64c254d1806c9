// The drill's scenarios in which the fleet grows by a shard, with or without a fault on the way.

import { FIRST_SHARDS } from './keyspace.js';
import { Move } from './move.js';
import type { Scenario } from './scenarios.js';
import type { Stage } from './stage.js';

/** In keys a second. The slow one leaves several seconds for a fault to strike in. */
const RATE = { slow: 300, brisk: 1000 };

export const RESHARD_SCENARIOS = {
  reshard: {
    summary: 'keelway reshard adds a third shard',
    mayCost: 'nothing',
    grows: true,
    strike: (stage) => new Move(stage, 'grow', RATE.brisk).done(),
  },
  'reshard-killed': {
    summary: 'keelway reshard is killed midway, and run again',
    mayCost: 'nothing',
    grows: true,
    strike: (stage) => interrupt(stage, 'grow'),
  },
  'reshard-reversed': {
    summary: 'keelway reshard is killed midway, and run with its files swapped',
    mayCost: 'nothing',
    grows: true,
    strike: (stage) => interrupt(stage, 'shrink'),
  },
  'reshard-frozen-proxy': {
    summary: 'a proxy is frozen through a whole reshard, and thawed',
    mayCost: 'nothing',
    grows: true,
    async strike(stage) {
      const proxy = stage.proxies[0]!;
      proxy.freeze();
      await new Move(stage, 'grow', RATE.brisk).done().finally(() => proxy.thaw());
    },
  },
  'reshard-source-killed': {
    summary: 'a master that keys are leaving is killed midway',
    mayCost: 'unreplicated writes',
    grows: true,
    strike: (stage) => killMasterMidway(stage, 0),
  },
  'reshard-target-killed': {
    summary: "the new shard's master is killed midway",
    mayCost: 'unreplicated writes',
    grows: true,
    strike: (stage) => killMasterMidway(stage, FIRST_SHARDS),
  },
} satisfies Record<string, Scenario>;

async function interrupt(stage: Stage, then: 'grow' | 'shrink'): Promise<void> {
  const move = new Move(stage, 'grow', RATE.slow);
  await move.midway();
  await move.kill();
  // The proxies must serve with no command running.
  await stage.load.progress();
  await new Move(stage, then, RATE.brisk).done();
}

async function killMasterMidway(stage: Stage, shard: number): Promise<void> {
  const master = await stage.fleet.master(shard);
  const move = new Move(stage, 'grow', RATE.slow);
  await move.midway();
  await master.kill();
  await stage.replaced(shard, master);
  await move.done();
}
