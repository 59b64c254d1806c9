// A real fleet and a switchover to run on it, which keeps the steps that it reports.

import type { TestContext } from 'vitest';
import { parseSettings } from '../../../src/config/parse.js';
import type { FleetOptions, LocalNode } from '../../../src/operations/local-fleet/fleet.js';
import {
  switchover,
  type SwitchoverOptions,
} from '../../../src/operations/switchover/switchover.js';
import { SHARD, setUpFleet } from '../../support/manual-failover.js';
import { configFor } from '../../support/proxy.js';

export async function setUpSwitchover(
  test: TestContext,
  fleet: Partial<FleetOptions> = {},
  config = {},
) {
  const setup = await setUpFleet(test, fleet);
  const settings = parseSettings({ ...configFor(setup.fleet), ...config });
  const steps: string[] = [];
  const run = ({ onStep, ...options }: Partial<SwitchoverOptions> = {}) =>
    switchover(settings, {
      shard: SHARD,
      to: null,
      catchUpMs: 5000,
      ...options,
      onStep(step) {
        steps.push(step);
        onStep?.(step);
      },
    });
  return { ...setup, steps, run };
}

export async function roleOf(node: LocalNode): Promise<string> {
  const { role, master_host, master_port } = await node.info('replication');
  return role === 'master' ? role : `replica of ${master_host}:${master_port}`;
}
