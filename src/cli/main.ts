// The `keelway` command: gathers the subcommands, and turns a failure into a message and a status.

import { Command } from 'commander';
import { DESCRIPTION, VERSION } from '../config/release.js';
import { registerCheck } from './check.js';
import { registerDemo } from './demo.js';
import { registerDoctor } from './doctor.js';
import { registerImport } from './import.js';
import { registerInit } from './init.js';
import { registerLocate } from './locate.js';
import { printError, writeUsageError } from './print-error.js';
import { registerReshard } from './reshard.js';
import { registerServe } from './serve.js';
import { registerStatus } from './status.js';
import { registerSwitchover } from './switchover.js';

const EXAMPLES = `
Examples:
  keelway demo
  keelway init --sentinel 10.0.0.1 > keelway.yaml
  keelway serve --sentinel 10.0.0.1,10.0.0.2 --shard orders-0,orders-1
  keelway serve --config keelway.yaml
  keelway check --config keelway.yaml
  keelway locate --config keelway.yaml user:1 'cart:{42}:items'
  keelway status --config keelway.yaml --watch
  keelway doctor --config keelway.yaml
  keelway switchover orders-0 --config keelway.yaml
  keelway reshard --config keelway.yaml --to bigger.yaml

Flags beat KEELWAY_* variables, which beat the file. docs/settings.md lists them all.`;

export async function main(argv: readonly string[]): Promise<void> {
  // A reader such as `head` may leave before the output ends.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
  try {
    await createProgram().parseAsync(argv);
  } catch (error) {
    printError(error);
    process.exitCode = 1;
  }
}

function createProgram(): Command {
  const program = new Command('keelway')
    .description(DESCRIPTION)
    .version(VERSION)
    .showHelpAfterError('(add --help for usage)')
    .configureOutput({ outputError: writeUsageError })
    .addHelpText('after', EXAMPLES);
  registerServe(program);
  registerDemo(program);
  registerInit(program);
  registerImport(program);
  registerCheck(program);
  registerLocate(program);
  registerStatus(program);
  registerDoctor(program);
  registerSwitchover(program);
  registerReshard(program);
  return program;
}
