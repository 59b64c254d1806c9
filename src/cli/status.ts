// `keelway status`: prints the fleet's shards and nodes, once or every second.

import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { addSettingFlags, FLEET_FLAGS, settingsWithOptionalShards } from './setting-flags.js';

const WATCH_MS = 1000;
const CLEAR_SCREEN = '\x1b[H\x1b[J';

const EXAMPLES = `
Examples:
  keelway status --sentinel 10.0.0.1
  keelway status --config keelway.yaml
  keelway status --config keelway.yaml --watch
  keelway status --config keelway.yaml --strict
  keelway status --cluster 10.0.0.5:7000 --json`;

interface Flags extends SettingFlags {
  readonly json?: boolean;
  readonly watch?: boolean;
  readonly strict?: boolean;
}

export function registerStatus(program: Command): void {
  addSettingFlags(program.command('status'), FLEET_FLAGS)
    .summary('show shards, nodes, roles and lag')
    .description(
      "Print each node's role, health, lag, keys and memory. It asks the fleet, and needs no proxy. " +
        'Given sentinels and no shards, it shows the masters that they monitor. ' +
        'Without --strict, it exits with 1 only when no node answers.',
    )
    .option('--json', 'print JSON; with --watch, one line each time')
    .option('--watch', 'look again every second, until Ctrl-C')
    .addOption(
      new Option(
        '--strict',
        'exit with 1 if any shard has no working master, or the layout is in doubt',
      ).conflicts('watch'),
    )
    .addHelpText('after', EXAMPLES)
    .action(status);
}

async function status({ json, watch, strict, ...flags }: Flags): Promise<void> {
  const settings = await settingsWithOptionalShards(flags);
  const { statusReaderFor } = await import('../operations/status/status-reader.js');
  const { shardsWithoutMaster } = await import('../operations/status/status.js');
  const { formatStatus } = await import('../operations/status/table.js');
  const { escapeForTerminal, jsonForTerminal } =
    await import('../operations/status/terminal-escape.js');
  const readStatus = await statusReaderFor(settings);
  if (!watch) {
    const state = await readStatus();
    const hasAnswer = state.shards.some(({ nodes }) => nodes.some(({ keys }) => keys !== null));
    if (!hasAnswer) process.exitCode = 1;
    console.log(json ? jsonForTerminal(state) : formatStatus(state));
    const down = strict ? shardsWithoutMaster(state) : [];
    if (down.length > 0)
      throw new Error(escapeForTerminal(`no working master in ${down.join(', ')}`));
    if (strict && state.problems.length > 0)
      throw new Error(escapeForTerminal(state.problems.join('; ')));
    return;
  }
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => process.exit(0));
  // An error on stdout means that its reader, such as `head`, has exited.
  process.stdout.once('error', () => process.exit(0));
  for (; ; await sleep(WATCH_MS)) {
    const state = await readStatus();
    const time = new Date().toISOString();
    const start = process.stdout.isTTY ? CLEAR_SCREEN : '';
    console.log(
      json ? jsonForTerminal({ time, ...state }, 0) : `${start}${time}\n${formatStatus(state)}\n`,
    );
  }
}
