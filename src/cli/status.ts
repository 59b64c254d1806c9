// `keelway status`: prints the fleet's shards and nodes, once or every second.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { addSettingFlags, FLEET_FLAGS, settingsFrom } from './setting-flags.js';

const WATCH_MS = 1000;
const CLEAR_SCREEN = '\x1b[H\x1b[J';

const EXAMPLES = `
Examples:
  keelway status --config keelway.yaml
  keelway status --config keelway.yaml --watch
  keelway status --cluster 10.0.0.5:7000 --json`;

interface Flags extends SettingFlags {
  readonly json?: boolean;
  readonly watch?: boolean;
}

export function registerStatus(program: Command): void {
  addSettingFlags(program.command('status'), FLEET_FLAGS)
    .summary('show shards, nodes, roles and lag')
    .description(
      "Print each node's role, health, lag, keys and memory. It asks the fleet, and needs no proxy. " +
        'It exits with 1 only when no node answers.',
    )
    .option('--json', 'print JSON; with --watch, one line each time')
    .option('--watch', 'look again every second, until Ctrl-C')
    .addHelpText('after', EXAMPLES)
    .action(status);
}

async function status({ json, watch, ...flags }: Flags): Promise<void> {
  const settings = await settingsFrom(flags);
  const { readStatus } = await import('../operations/status/status.js');
  const { formatStatus } = await import('../operations/status/table.js');
  const { jsonForTerminal } = await import('../operations/status/terminal-escape.js');
  if (!watch) {
    const state = await readStatus(settings);
    const hasAnswer = state.shards.some(({ nodes }) => nodes.some(({ keys }) => keys !== null));
    if (!hasAnswer) process.exitCode = 1;
    return console.log(json ? jsonForTerminal(state) : formatStatus(state));
  }
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => process.exit(0));
  // An error on stdout means that its reader, such as `head`, has exited.
  process.stdout.once('error', () => process.exit(0));
  for (; ; await sleep(WATCH_MS)) {
    const state = await readStatus(settings);
    const time = new Date().toISOString();
    const start = process.stdout.isTTY ? CLEAR_SCREEN : '';
    console.log(
      json ? jsonForTerminal({ time, ...state }, 0) : `${start}${time}\n${formatStatus(state)}\n`,
    );
  }
}
