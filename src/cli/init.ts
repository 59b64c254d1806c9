// `keelway init`: asks the sentinels for their masters, and prints a config to start from.

import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { addSettingFlags, settingsWithOptionalShards } from './setting-flags.js';

const EXAMPLES = `
Examples:
  keelway init --sentinel 10.0.0.1 > keelway.yaml
  keelway init --sentinel 10.0.0.1 --shard orders-0,orders-1 --placement jedis
  KEELWAY_BACKEND_PASSWORD=secret keelway init --sentinel 10.0.0.1`;

export function registerInit(program: Command): void {
  addSettingFlags(program.command('init'), ['sentinel', 'shard', 'placement'])
    .summary("print a config for a sentinel's masters")
    .description(
      'Find the masters that the sentinels monitor, and print a commented config to start from. ' +
        'Each master becomes a shard, unless --shard chooses some or the fleet has a layout record. ' +
        'It only reads, and prints no password.',
    )
    .addHelpText('after', EXAMPLES)
    .action(init);
}

async function init(flags: SettingFlags): Promise<void> {
  const needsSentinel = new Error("init needs a sentinel's address; give it with --sentinel");
  const settings = await settingsWithOptionalShards(flags, needsSentinel);
  if (settings.sentinels.length === 0) throw needsSentinel;
  const { surveyFleet } = await import('../operations/init/survey.js');
  const { startingConfig } = await import('../operations/init/starting-config.js');
  console.log(startingConfig(settings, await surveyFleet(settings)));
}
