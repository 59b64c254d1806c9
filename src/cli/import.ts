// `keelway import`: prints the config that does the job of a twemproxy pool.

import type { Command } from 'commander';
import { printWarning } from './print-error.js';

const EXAMPLES = `
Examples:
  keelway import nutcracker.yml > keelway.yaml
  keelway import nutcracker.yml --pool sessions > keelway.yaml`;

export function registerImport(program: Command): void {
  program
    .command('import')
    .summary("print the config for a pool of twemproxy's nutcracker.yml")
    .description(
      'Print a config that finds keys where a twemproxy pool put them, with a comment on whatever ' +
        'cannot carry over. It connects to nothing, and never prints a password.',
    )
    .argument('<file>', "twemproxy's config file")
    .option('--pool <name>', 'the pool to import, if the file has several')
    .addHelpText('after', EXAMPLES)
    .action(printConfig);
}

async function printConfig(file: string, { pool }: { pool?: string }): Promise<void> {
  const { importPool } = await import('../operations/import/import.js');
  const { text, warnings } = importPool(file, pool);
  process.stdout.write(text);
  for (const warning of warnings) printWarning(warning);
}
