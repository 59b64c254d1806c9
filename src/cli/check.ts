// `keelway check`: validates the configuration offline and prints the effective settings.

import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { addSettingFlags, readSettings } from './setting-flags.js';

const EXAMPLES = `
Examples:
  keelway check --config keelway.yaml
  KEELWAY_READS_FROM=master keelway check --config keelway.yaml`;

export function registerCheck(program: Command): void {
  addSettingFlags(program.command('check'))
    .summary('validate the settings offline and print them')
    .description('Validate the settings offline, and print them as JSON with secrets masked.')
    .addHelpText('after', EXAMPLES)
    .action(check);
}

async function check(flags: SettingFlags): Promise<void> {
  const settings = await readSettings((reader) => reader.loadStrictly(flags));
  const { displaySettings } = await import('../config/display.js');
  console.log(displaySettings(settings));
}
