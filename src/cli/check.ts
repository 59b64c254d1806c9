// `keelway check`: validates the configuration offline and prints the effective settings.

import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { printWarning } from './print-error.js';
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
  const { reusePortObstacle } = await import('../server/bind.js');
  // This is only a warning, because the proxy may run on another machine than the check.
  const obstacle = settings.reusePort ? reusePortObstacle() : null;
  if (obstacle !== null) printWarning(`${obstacle}, so keelway serve would not start here`);
  console.log(displaySettings(settings));
}
