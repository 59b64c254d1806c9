// Defines the drill's scenarios in which the fleet grows by a shard, with or without a fault on the
// way.

import { FIRST_SHARDS } from './keyspace.js';
import { ReshardCommand } from './reshard-command.js';
import type { Scenario } from './scenarios.js';
import type { DrillContext } from './drill-context.js';

/**
 * The rates are in keys a second. The slow one leaves several seconds in which to inject a fault.
 */
const RATE = { slow: 300, brisk: 1000 };

export const RESHARD_SCENARIOS = {
  reshard: {
    summary: 'keelway reshard adds a third shard',
    mayCost: 'nothing',
    grows: true,
    inject: (drill) => new ReshardCommand(drill, 'grow', RATE.brisk).done(),
  },
  'reshard-killed': {
    summary: 'keelway reshard is killed midway, and run again',
    mayCost: 'nothing',
    grows: true,
    inject: (drill) => interrupt(drill, 'grow'),
  },
  'reshard-reversed': {
    summary: 'keelway reshard is killed midway, and run with its files swapped',
    mayCost: 'nothing',
    grows: true,
    inject: (drill) => interrupt(drill, 'shrink'),
  },
  'reshard-frozen-proxy': {
    summary: 'a proxy is frozen through a whole reshard, and thawed',
    mayCost: 'nothing',
    grows: true,
    async inject(drill) {
      const proxy = drill.proxies[0]!;
      proxy.freeze();
      await new ReshardCommand(drill, 'grow', RATE.brisk).done().finally(() => proxy.thaw());
    },
  },
  'reshard-source-killed': {
    summary: 'a master that keys are leaving is killed midway',
    mayCost: 'unreplicated writes',
    grows: true,
    inject: (drill) => killMasterMidway(drill, 0),
  },
  'reshard-target-killed': {
    summary: "the new shard's master is killed midway",
    mayCost: 'unreplicated writes',
    grows: true,
    inject: (drill) => killMasterMidway(drill, FIRST_SHARDS),
  },
} satisfies Record<string, Scenario>;

async function interrupt(drill: DrillContext, then: 'grow' | 'shrink'): Promise<void> {
  const move = new ReshardCommand(drill, 'grow', RATE.slow);
  await move.midway();
  await move.kill();
  // The proxies must go on serving while `keelway reshard` is not running.
  await drill.load.progress();
  await new ReshardCommand(drill, then, RATE.brisk).done();
}

async function killMasterMidway(drill: DrillContext, shard: number): Promise<void> {
  const master = await drill.fleet.master(shard);
  const move = new ReshardCommand(drill, 'grow', RATE.slow);
  await move.midway();
  await master.kill();
  await drill.untilReplaced(shard, master);
  await move.done();
}
