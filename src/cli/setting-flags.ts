// Defines the flags that every subcommand with a configuration takes, and loads the settings.

import type { Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import type { SettingsReader } from '../config/settings-reader.js';
import type { Settings } from '../config/settings.js';

export function addSettingFlags(command: Command): Command {
  return command
    .option('-c, --config <file>', 'YAML or JSON config file')
    .option('--listen <address>', 'host:port, port or socket path (default: 127.0.0.1:6380)')
    .option('--admin <address>', 'where to serve the page, /metrics, /healthz and /readyz')
    .option('--sentinel <a,b>', "sentinels' addresses", append)
    .option(
      '--shard <x,y>',
      "masters' names in Sentinel, or name=host:port for a fixed node",
      append,
    )
    .option('--cluster <a,b>', "a Redis Cluster's seeds, in place of sentinels and shards", append)
    .option('--placement <rule>', 'slots (default), jedis, ketama or modulo')
    .option('--log-level <level>', 'debug, info (default), warn, error or silent');
}

/** Imports the config reader only now, so that `--help` does not wait for it. */
export async function openReader(): Promise<SettingsReader> {
  const { SettingsReader } = await import('../config/settings-reader.js');
  return new SettingsReader();
}

export function printWarnings({ warnings }: SettingsReader): void {
  for (const warning of warnings) console.error(`warning: ${warning}`);
}

/** Prints the reader's warnings on stderr, whether or not `read` succeeds. */
export async function readSettings<T>(read: (reader: SettingsReader) => T): Promise<T> {
  const reader = await openReader();
  try {
    return read(reader);
  } finally {
    printWarnings(reader);
  }
}

export function settingsFrom(flags: SettingFlags): Promise<Settings> {
  return readSettings((reader) => reader.load(flags));
}

function append(items: string, earlier: string | undefined): string {
  return earlier === undefined ? items : `${earlier},${items}`;
}
