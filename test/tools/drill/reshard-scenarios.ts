// The drill's scenarios in which the fleet grows by a shard, with or without a fault on the way.

import { FIRST_SHARDS } from './keyspace.js';
import { Move } from './move.js';
import type { Scenario } from './scenarios.js';
import type { DrillContext } from './drill-context.js';

/** In keys a second. The slow one leaves several seconds for a fault to strike in. */
const RATE = { slow: 300, brisk: 1000 };

export const RESHARD_SCENARIOS = {
  reshard: {
    summary: 'keelway reshard adds a third shard',
    mayCost: 'nothing',
    grows: true,
    strike: (drill) => new Move(drill, 'grow', RATE.brisk).done(),
  },
  'reshard-killed': {
    summary: 'keelway reshard is killed midway, and run again',
    mayCost: 'nothing',
    grows: true,
    strike: (drill) => interrupt(drill, 'grow'),
  },
  'reshard-reversed': {
    summary: 'keelway reshard is killed midway, and run with its files swapped',
    mayCost: 'nothing',
    grows: true,
    strike: (drill) => interrupt(drill, 'shrink'),
  },
  'reshard-frozen-proxy': {
    summary: 'a proxy is frozen through a whole reshard, and thawed',
    mayCost: 'nothing',
    grows: true,
    async strike(drill) {
      const proxy = drill.proxies[0]!;
      proxy.freeze();
      await new Move(drill, 'grow', RATE.brisk).done().finally(() => proxy.thaw());
    },
  },
  'reshard-source-killed': {
    summary: 'a master that keys are leaving is killed midway',
    mayCost: 'unreplicated writes',
    grows: true,
    strike: (drill) => killMasterMidway(drill, 0),
  },
  'reshard-target-killed': {
    summary: "the new shard's master is killed midway",
    mayCost: 'unreplicated writes',
    grows: true,
    strike: (drill) => killMasterMidway(drill, FIRST_SHARDS),
  },
} satisfies Record<string, Scenario>;

async function interrupt(drill: DrillContext, then: 'grow' | 'shrink'): Promise<void> {
  const move = new Move(drill, 'grow', RATE.slow);
  await move.midway();
  await move.kill();
  // The proxies must serve with no command running.
  await drill.load.progress();
  await new Move(drill, then, RATE.brisk).done();
}

async function killMasterMidway(drill: DrillContext, shard: number): Promise<void> {
  const master = await drill.fleet.master(shard);
  const move = new Move(drill, 'grow', RATE.slow);
  await move.midway();
  await master.kill();
  await drill.replaced(shard, master);
  await move.done();
}
