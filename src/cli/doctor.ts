// `keelway doctor`: finds what will hurt in the fleet, and says how to fix it.

import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { hidePasswords } from '../io/hide-passwords.js';
import { addSettingFlags, LAYOUT_FLAGS, settingsFrom } from './setting-flags.js';

const EXAMPLES = `
Examples:
  keelway doctor --config keelway.yaml
  keelway doctor --config keelway.yaml --json
  keelway doctor --sentinel 10.0.0.1 --shard orders-0,orders-1 --placement jedis`;

interface Flags extends SettingFlags {
  readonly json?: boolean;
}

export function registerDoctor(program: Command): void {
  addSettingFlags(program.command('doctor'), LAYOUT_FLAGS)
    .summary('find what will hurt in the fleet')
    .description(
      'Check the sentinels, the nodes, the rights, and that sampled keys are where this config looks. ' +
        'It only reads, and exits with 1 on a serious finding.',
    )
    .option('--json', 'print JSON')
    .addHelpText('after', EXAMPLES)
    .action(doctor);
}

async function doctor({ json, ...flags }: Flags): Promise<void> {
  const settings = await settingsFrom(flags);
  const { diagnose } = await import('../operations/doctor/doctor.js');
  const { formatDiagnosis } = await import('../operations/doctor/finding.js');
  const { jsonForTerminal } = await import('../operations/status/terminal-escape.js');
  const diagnosis = await diagnose(settings);
  console.log(hidePasswords(json ? jsonForTerminal(diagnosis) : formatDiagnosis(diagnosis)));
  if (!diagnosis.ok) process.exitCode = 1;
}
