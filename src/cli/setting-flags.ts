// Defines the flags that every subcommand with a configuration takes, and loads the settings.

import { Option, type Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { ConfigError } from '../config/problem.js';
import type { SettingsReader } from '../config/settings-reader.js';
import type { Settings } from '../config/settings.js';
import { printWarning } from './print-error.js';

type FlagName = keyof SettingFlags;

/** These flags say where a fleet is. */
export const FLEET_FLAGS: readonly FlagName[] = ['config', 'sentinel', 'shard', 'cluster'];
/** These also say where its keys are. */
export const LAYOUT_FLAGS: readonly FlagName[] = [...FLEET_FLAGS, 'placement'];

/** This shard lets the other settings be validated before the shards are known. */
const PLACEHOLDER_SHARD = 'placeholder';

/** The help lists only the flags in `listed`. The others are accepted too, so one set serves every subcommand. */
export function addSettingFlags(command: Command, listed?: readonly FlagName[]): Command {
  const options = [
    new Option('-c, --config <file>', 'YAML or JSON config file'),
    new Option('--listen <address>', 'host:port, port or socket path (default: 127.0.0.1:6380)'),
    new Option('--admin <address>', 'where to serve the page, /metrics, /healthz and /readyz'),
    listOption('--sentinel <a,b>', "sentinels' addresses"),
    listOption('--shard <x,y>', "masters' names in Sentinel, or name=host:port for a fixed node"),
    listOption('--cluster <a,b>', "a Redis Cluster's seeds, in place of sentinels and shards"),
    new Option(
      '--placement <rule>',
      'slots (default), ketama, modulo, jedis, jedis-named or jedis-named-2.9',
    ),
    new Option('--log-level <level>', 'debug, info (default), warn, error or silent'),
  ];
  for (const option of options) {
    const isListed = listed?.includes(option.attributeName() as FlagName) ?? true;
    command.addOption(option.hideHelp(!isListed));
  }
  return command;
}

/** Imports the config reader only now, so that `--help` does not wait for it. */
export async function openReader(): Promise<SettingsReader> {
  const { SettingsReader } = await import('../config/settings-reader.js');
  return new SettingsReader();
}

export function printWarnings({ warnings }: SettingsReader): void {
  for (const warning of warnings) printWarning(warning);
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

/**
 * Works like `settingsFrom`, but sentinels alone are enough, and the list of shards is then empty.
 * With neither, it throws `withoutFleet`, or else the usual error.
 */
export function settingsWithOptionalShards(
  flags: SettingFlags,
  withoutFleet?: Error,
): Promise<Settings> {
  return readSettings((reader) => {
    try {
      return reader.load(flags);
    } catch (error) {
      if (!lacksShards(error)) throw error;
      try {
        return { ...reader.load({ ...flags, shard: PLACEHOLDER_SHARD }), shards: [] };
      } catch {
        throw error.problems.length === 1 ? (withoutFleet ?? error) : error;
      }
    }
  });
}

function lacksShards(error: unknown): error is ConfigError {
  return (
    error instanceof ConfigError &&
    error.problems.some(({ path, cause }) => path[0] === 'shards' && cause.startsWith('none given'))
  );
}

/** A list's flag may be repeated. */
function listOption(flags: string, description: string): Option {
  return new Option(flags, description).argParser((items, earlier: string | undefined) =>
    earlier === undefined ? items : `${earlier},${items}`,
  );
}
