// Runs the drill's main scenarios, and asserts only what holds however slow the machine is.

import { describe, expect, it } from 'vitest';
import { brokenPromises } from './broken-promises.js';
import { runDrill } from './run.js';
import { SCENARIOS } from './scenarios.js';
import type { ScenarioName } from './scenarios.js';

/** Where no master dies, a busy machine must not make Sentinel or a cluster think that one has. */
const LONG_DOWN_AFTER_MS = 30_000;

async function drill(name: ScenarioName, ack: 'master' | 'replica' = 'master') {
  const { mayCost } = SCENARIOS[name];
  const outcome = await runDrill(name, {
    proxies: 2,
    sharedKeys: false,
    settings: { writes: { ack } },
    downAfterMs: mayCost === 'unreplicated writes' ? 1000 : LONG_DOWN_AFTER_MS,
    awaitsDemotion: false,
  });
  expect(brokenPromises(outcome, mayCost, ack), outcome.logs).toEqual([]);
}

describe('two proxies under load', { timeout: 120_000 }, () => {
  it('double no write and fail no read when a master is killed', () => drill('kill'));

  it('double no write and fail no read when a master freezes and thaws', () => drill('freeze'));

  it('lose nothing and fail nothing in a SENTINEL FAILOVER', () => drill('sentinel-failover'));

  it('lose nothing in a switchover, nor does a client that bypasses them', () =>
    drill('switchover'));

  it('lose nothing with writes.ack: replica when a master dies ahead of its replica', () =>
    drill('master-ahead', 'replica'));

  it('lose and double nothing when their links are killed again and again', () =>
    drill('links-killed'));

  it('fail nothing when every sentinel is lost', () => drill('sentinels-lost'));

  it('lose nothing and fail nothing while a shard is added', () => drill('reshard'));

  it("lose no key and fail no read when the new shard's master is killed midway", () =>
    drill('reshard-target-killed'));

  it("double no write and fail no read when a cluster's master is killed", () =>
    drill('cluster-kill'));

  it('lose nothing and fail nothing in a CLUSTER FAILOVER', () => drill('cluster-failover'));
});
