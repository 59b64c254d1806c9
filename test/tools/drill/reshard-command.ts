// Runs `keelway reshard` once on the drill's fleet, and lets a scenario wait for its middle or its
// end.

import type { Child } from '../../../src/operations/local-fleet/sandbox.js';
import { FIRST_SHARDS } from './keyspace.js';
import { spawnReshard } from './reshard-process.js';
import type { DrillContext } from './drill-context.js';

/**
 * A reshard is midway once this share of the moving keys has arrived. The readers move a third, so
 * they may still be moving keys then.
 */
const MIDWAY_SHARE = 0.25;

export class ReshardCommand {
  private readonly child: Child;

  /** Starts the command. `rate` is in keys a second. */
  constructor(
    private readonly drill: DrillContext,
    direction: 'grow' | 'shrink',
    rate: number,
  ) {
    const { sandbox, configFor } = drill;
    const [small, large] = [FIRST_SHARDS, FIRST_SHARDS + 1];
    const [from, to] = direction === 'grow' ? [small, large] : [large, small];
    const child = (this.child = spawnReshard(sandbox, configFor(from), configFor(to), rate));
    drill.homes = direction === 'grow' ? drill.keyspace.after : drill.keyspace.before;
    drill.transcript.push(() => child.output());
  }

  /** Waits until the new shard has some of its keys, and lacks others. */
  async midway(): Promise<void> {
    const { drill, child } = this;
    const { moving } = drill.keyspace;
    const target = await drill.fleet.master(FIRST_SHARDS);
    const arrived = await drill.until('keys to reach the new shard', async () => {
      const keys = (await target.call('DBSIZE')) as number;
      if (child.running && keys < MIDWAY_SHARE * moving) throw new Error(`it has ${keys}`);
      return keys;
    });
    if (!child.running || arrived >= moving) {
      throw new Error(`keelway reshard was not caught midway:\n${child.output()}`);
    }
  }

  async kill(): Promise<void> {
    this.child.signal('SIGKILL');
    await this.child.exited;
  }

  /** Waits for the command to succeed. */
  async done(): Promise<void> {
    const { drill, child } = this;
    await drill.until('keelway reshard to end', async () => {
      if (child.running) throw new Error(`it has printed:\n${child.output()}`);
    });
    if (child.exitCode !== 0) throw new Error(`keelway reshard failed:\n${child.output()}`);
  }
}
