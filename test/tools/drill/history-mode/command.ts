// `npm run drill -- --history`: runs one history for each seed, and prints what the checker found.

import { SeededRandom } from '../../../fuzz/random.js';
import { reportOf } from './report.js';
import { runHistory } from './run.js';
import type { HistoryOptions } from './run.js';
import { planRounds } from './schedule.js';
import { violationsIn } from './violations.js';

export interface CommandOptions extends Omit<HistoryOptions, 'seed' | 'rounds'> {
  readonly firstSeed: number;
  readonly runs: number;
  /** This is the value of writes.ack under `settings`. */
  readonly ack: string;
  readonly restartsEmpty: boolean;
  readonly showsLogs: boolean;
}

/** Resolves with whether every history was free of violations. */
export async function runHistories(options: CommandOptions): Promise<boolean> {
  const { firstSeed, runs, seconds, settings } = options;
  const brokenSeeds: number[] = [];
  for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
    console.log(`Seed ${seed}, ${seconds} s. Settings: ${JSON.stringify(settings)}`);
    if (!(await runSeed(seed, options))) brokenSeeds.push(seed);
    console.log();
  }
  const seeds = brokenSeeds.length > 0 ? ` Seeds: ${brokenSeeds.join(', ')}.` : '';
  console.log(`Histories with a violation: ${brokenSeeds.length} of ${runs}.${seeds}`);
  return brokenSeeds.length === 0;
}

async function runSeed(seed: number, options: CommandOptions): Promise<boolean> {
  try {
    const rounds = planRounds(new SeededRandom(seed), options.restartsEmpty);
    const result = await runHistory({ ...options, seed, rounds });
    const violations = violationsIn(result, options.ack);
    if (options.showsLogs) console.log(result.logs);
    console.log(reportOf(result, violations));
    return violations.size === 0;
  } catch (error) {
    console.log(`  BROKEN: no check was possible: ${(error as Error).message}`);
    return false;
  }
}
