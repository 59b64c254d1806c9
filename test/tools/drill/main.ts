// `npm run drill` injects each fault into a fleet under load, and prints its effect on the clients.
// With --history it runs seeded, overlapping faults instead, and checks every operation.

import { randomInt } from 'node:crypto';
import { Command, InvalidArgumentError, Option } from 'commander';
import { parse } from 'yaml';
import { parseSettings } from '../../../src/config/parse.js';
import { SETTING_NAMES } from '../../../src/config/schema.js';
import { runHistories } from './history-mode/command.js';
import { whyNoNamespace, runInNamespace } from './namespace.js';
import type { Outcome } from './outcome.js';
import { brokenPromises } from './broken-promises.js';
import { resultTable } from './report.js';
import { runDrill } from './run.js';
import type { DrillOptions } from './run.js';
import { SCENARIOS } from './scenarios.js';
import type { ScenarioName } from './scenarios.js';

const NAMES = Object.keys(SCENARIOS) as ScenarioName[];
const DOWN_AFTER_MS = 1000;
/** These settings describe the drill's own fleet, so --set cannot change them. */
const RESERVED = ['listen', 'sentinels', 'shards', 'cluster'];
const ACKS = ['master', 'replica', 'replica-if-any'];
/** A history stays in memory until it is checked, so its length is limited. */
const HISTORY_SECONDS = { usual: 60, most: 300 };
const HISTORY_FLAGS = ['seed', 'seconds', 'onRestart', 'plantLoss'] as const;

type Config = Readonly<Record<string, unknown>>;

interface Flags {
  readonly only?: ScenarioName[];
  readonly runs: number;
  readonly proxies: number;
  readonly ack?: string;
  readonly set?: Config;
  readonly sharedKeys?: boolean;
  readonly quick?: boolean;
  readonly logs?: boolean;
  readonly history?: boolean;
  readonly seed?: number;
  readonly seconds?: number;
  readonly onRestart?: string;
  readonly plantLoss?: boolean;
}

function parseFlags(): Flags {
  const listing = NAMES.map((name) => `  ${name.padEnd(23)}${SCENARIOS[name].summary}`);
  return new Command('npm run drill --')
    .option('--only <scenarios>', 'run these, separated by commas', scenarioNames)
    .option('--runs <count>', 'runs of each scenario; gives totals and worst stalls', count, 1)
    .option('--proxies <count>', 'proxies that share the clients', count, 2)
    .addOption(new Option('--ack <by>', 'sets writes.ack').choices(ACKS))
    .option('--set <key=value>', 'any proxy setting; may be repeated', withSetting)
    .option('--shared-keys', 'writers on different proxies write the same keys')
    .option('--quick', 'do not wait for a replaced master to be demoted')
    .option('--logs', "show the proxies' logs")
    .optionsGroup('History mode, which also takes --runs, --ack, --set and --logs:')
    .addOption(
      new Option(
        '--history',
        'overlap random faults during a reshard, and check every operation',
      ).conflicts(['only', 'proxies', 'sharedKeys', 'quick']),
    )
    .option('--seed <number>', "the first run's seed; each further run adds one", count)
    .option(
      '--seconds <count>',
      `how long new faults start (default: ${HISTORY_SECONDS.usual})`,
      seconds,
    )
    .addOption(
      new Option(
        '--on-restart <action>',
        'sets failover.onMasterRestart, and restarts masters empty',
      ).choices(['promote']),
    )
    .option('--plant-loss', 'remove one acknowledged write before the check, which must then fail')
    .addHelpText('after', `\nScenarios:\n${listing.join('\n')}`)
    .parse()
    .opts<Flags>();
}

function count(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number above zero.');
}

function seconds(text: string): number {
  if (count(text) <= HISTORY_SECONDS.most) return Number(text);
  throw new InvalidArgumentError(`The most is ${HISTORY_SECONDS.most}. Use --runs for more.`);
}

function scenarioNames(text: string): string[] {
  const names = [...new Set(text.split(','))];
  if (names.every((name) => Object.hasOwn(SCENARIOS, name))) return names;
  throw new InvalidArgumentError(`Choose from: ${NAMES.join(', ')}.`);
}

function withSetting(assignment: string, config: Config = {}): Config {
  const [, name = '', text = ''] = /^([^=]*)=(.*)$/.exec(assignment) ?? [];
  const choices = SETTING_NAMES.filter((each) => !RESERVED.includes(each));
  if (!choices.includes(name)) {
    throw new InvalidArgumentError(`Give key=value, with a key from: ${choices.join(', ')}.`);
  }
  const [section, key] = name.split('.') as [string, string?];
  const value: unknown = parse(text);
  return { ...config, [section]: key ? { ...(config[section] as Config), [key]: value } : value };
}

function settingsOf({ set = {}, ack, onRestart }: Flags): Config {
  const settings = ack ? withSetting(`writes.ack=${ack}`, set) : set;
  if (onRestart === undefined) return settings;
  return {
    ...settings,
    failover: { ...(settings.failover as Config), onMasterRestart: onRestart },
  };
}

async function main(): Promise<void> {
  const flags = parseFlags();
  if (!flags.history && HISTORY_FLAGS.some((name) => flags[name] !== undefined)) {
    throw new Error('--seed, --seconds, --on-restart and --plant-loss need --history');
  }
  const settings = settingsOf(flags);
  // A placeholder fleet lets a bad value be refused before any server is started.
  const { ack } = parseSettings({ ...settings, sentinels: ['127.0.0.1'], shards: ['any'] }).writes;
  if (flags.history) {
    const isClean = await runHistories({
      firstSeed: flags.seed ?? randomInt(1, 1_000_000),
      runs: flags.runs,
      seconds: flags.seconds ?? HISTORY_SECONDS.usual,
      settings,
      ack,
      downAfterMs: DOWN_AFTER_MS,
      restartsEmpty: flags.onRestart !== undefined,
      plantsLoss: flags.plantLoss ?? false,
      showsLogs: flags.logs ?? false,
    });
    if (!isClean) process.exitCode = 1;
    return;
  }
  const options: DrillOptions = {
    proxies: flags.proxies,
    sharedKeys: flags.sharedKeys ?? false,
    settings,
    downAfterMs: DOWN_AFTER_MS,
    awaitsDemotion: !flags.quick,
  };
  console.log(
    `Proxies: ${flags.proxies}. Keys: ${flags.sharedKeys ? 'shared' : "each writer's own"}. ` +
      `down-after-milliseconds and cluster-node-timeout: ${DOWN_AFTER_MS}. ` +
      `Settings: ${JSON.stringify(settings)}\n`,
  );

  const results = new Map<ScenarioName, Outcome[]>();
  for (const name of flags.only ?? NAMES) {
    const { summary, mayCost, needsNamespace } = SCENARIOS[name];
    const obstacle = needsNamespace ? whyNoNamespace() : null;
    console.log(`${name}: ${obstacle === null ? summary : `skipped, since ${obstacle}`}`);
    for (let run = 1; run <= flags.runs && obstacle === null; run++) {
      let problems: string[];
      try {
        const outcome = await (needsNamespace ? runInNamespace : runDrill)(name, options);
        results.set(name, [...(results.get(name) ?? []), outcome]);
        if (flags.logs) console.log(outcome.logs);
        problems = brokenPromises(outcome, mayCost, ack);
      } catch (error) {
        problems = [`no audit was possible: ${(error as Error).message}`];
      }
      for (const problem of problems) console.log(`  BROKEN in run ${run}: ${problem}`);
      if (problems.length > 0) process.exitCode = 1;
    }
  }
  if (results.size > 0) console.log(`\n${resultTable(results)}`);
}

await main().catch((error: Error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
