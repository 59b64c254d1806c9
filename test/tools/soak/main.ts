// `npm run soak`: churns clients and masters, and fails unless memory and descriptors stay flat.

import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { formatAddress } from '../../../src/io/address.js';
import { startFleet, type Fleet } from '../../../src/operations/local-fleet/fleet.js';
import { retry } from '../../../src/operations/local-fleet/retry.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { cpuSeconds } from '../bench/proc.js';
import { ProxyProcess } from '../drill/proxy-process.js';
import { openDescriptors, pidAt, residentMegabytes } from '../../support/process-usage.js';
import { Churn } from './churn.js';
import { growthOf, median } from './growth.js';

const FAILOVER_EVERY_MS = 40_000;
const ALLOWED_GROWTH = { megabytes: 10, descriptors: 5 };
const COLUMNS = ['minute', 'RSS MiB', 'descriptors', 'CPU %', 'visits', 'errors', 'failovers'];

function printRow(cells: readonly (string | number)[]): void {
  console.log(cells.map((cell, n) => String(cell).padStart(COLUMNS[n]!.length + 2)).join(''));
}

/**
 * Fails over the shards in turn. One round kills their masters, and the next uses SENTINEL
 * FAILOVER.
 */
async function failOver(fleet: Fleet, turn: number, signal: AbortSignal): Promise<void> {
  const shard = fleet.shards[turn % fleet.shards.length]!;
  const old = await fleet.master(shard);
  const isKill = Math.floor(turn / fleet.shards.length) % 2 === 0;
  const ask = () => fleet.sentinels[0]!.call('SENTINEL', 'FAILOVER', shard.name);
  await (isKill ? old.kill() : retry('Sentinel to accept a failover', signal, ask));
  await retry('a failover', signal, async () => {
    if ((await fleet.master(shard)) === old)
      throw new Error('the old master has not been replaced');
  });
  if (isKill) await old.restart();
  await fleet.settled();
}

/** Resolves with what went wrong. */
async function soak(fleet: Fleet, sandbox: Sandbox, minutes: number): Promise<string[]> {
  const proxy = await ProxyProcess.start(sandbox, {
    sentinels: fleet.sentinels.map(({ address }) => formatAddress(address)),
    shards: fleet.shards.map(({ name }) => name),
  });
  const pid = await pidAt(proxy.address);
  const churn = new Churn(proxy.address);
  const readings = { megabytes: [] as number[], descriptors: [] as number[] };
  const problems: string[] = [];
  let failover = Promise.resolve();
  let turn = 0;
  const failoverTimer = setInterval(() => {
    failover = failover
      .then(() => failOver(fleet, turn++, sandbox.signal))
      .catch((error: Error) => void problems.push(error.message));
  }, FAILOVER_EVERY_MS).unref();

  printRow(COLUMNS);
  for (let minute = 1; minute <= minutes; minute++) {
    const cpuBefore = cpuSeconds(pid);
    for (let second = 0; second < 60; second++) {
      await sleep(1000);
      readings.megabytes.push(residentMegabytes(pid));
      readings.descriptors.push(openDescriptors(pid));
    }
    printRow([
      minute,
      median(readings.megabytes.slice(-60)).toFixed(1),
      median(readings.descriptors.slice(-60)),
      Math.round(((cpuSeconds(pid) - cpuBefore) / 60) * 100),
      churn.visits,
      churn.failoverErrors,
      (await proxy.info()).get('failovers')!,
    ]);
  }
  clearInterval(failoverTimer);
  await Promise.all([failover, churn.stop()]);

  for (const name of ['megabytes', 'descriptors'] as const) {
    const growth = growthOf(readings[name]);
    console.log(
      `growth after warm-up: ${growth.toFixed(1)} ${name} (${ALLOWED_GROWTH[name]} allowed)`,
    );
    if (growth > ALLOWED_GROWTH[name]) problems.push(`not flat: ${name}`);
  }
  const crashes = proxy.log().match(/^.*internal error.*$/gm) ?? [];
  return [...problems, ...churn.faults.slice(0, 20), ...crashes.slice(0, 20)];
}

const program = new Command('npm run soak --')
  .option('--minutes <count>', 'how long to run; under 5 is mostly warm-up', Number, 10)
  .parse();
const { minutes } = program.opts<{ minutes: number }>();
if (!Number.isInteger(minutes) || minutes < 1) program.error('--minutes takes a whole number');

const fleet = await startFleet({ shards: 2, replicas: 1, sentinels: 3, downAfterMs: 2000 });
const sandbox = new Sandbox();
try {
  const problems = await soak(fleet, sandbox, minutes);
  for (const problem of problems) console.error(problem);
  process.exitCode = problems.length > 0 ? 1 : 0;
} finally {
  await Promise.all([sandbox.close(), fleet.stop()]);
}
