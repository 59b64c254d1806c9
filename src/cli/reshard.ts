// `keelway reshard`: moves a live fleet's keys to the layout in another config file.

import { readdirSync } from 'node:fs';
import { constants, setPriority } from 'node:os';
import { InvalidArgumentError, type Command } from 'commander';
import type { SettingFlags } from '../config/load.js';
import { addSettingFlags, LAYOUT_FLAGS, readSettings } from './setting-flags.js';

const EXAMPLES = `
Examples:
  keelway reshard --config old.yaml --to new.yaml --dry-run
  keelway reshard --config old.yaml --to new.yaml --rate 5000
  keelway reshard --config new.yaml --to old.yaml    # goes back, even midway`;

/**
 * These variables describe the present layout, so they must not override the file given with --to.
 */
const LAYOUT_VARIABLES =
  /^KEELWAY_(SHARDS|PLACEMENT|HASH|HASH_TAGS|HASH_TAG_DELIMITERS|PINS|SENTINELS|CLUSTER)$/;

interface Flags extends SettingFlags {
  readonly to: string;
  readonly dryRun?: boolean;
  readonly rate?: number;
  readonly leaveStrays?: boolean;
  readonly partTags?: boolean;
  readonly withoutReplicas?: boolean;
}

export function registerReshard(program: Command): void {
  addSettingFlags(program.command('reshard'), LAYOUT_FLAGS)
    .summary('move keys to a new layout while traffic runs')
    .description(
      'Add, remove or reweight shards, change the placement, or move into a Redis Cluster. Proxies follow without a restart. ' +
        'If it is stopped at any point, run it again.',
    )
    .requiredOption('--to <file>', 'the config file with the new layout')
    .option('--dry-run', 'run the checks, and show what would move')
    .option(
      '--rate <keys>',
      'move at most this many keys a second, in place of pacing itself',
      keysPerSecond,
    )
    .option('--leave-strays', 'go on although many keys are not where --config looks')
    .option('--part-tags', 'go on although keys that share a hash tag will be parted')
    .option(
      '--without-replicas',
      'go on although a replica is down or missing; a failover may then lose moved keys',
    )
    .addHelpText('after', EXAMPLES)
    .action(run);
}

function keysPerSecond(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It takes a whole number of keys a second, from 1 up.');
}

/** This lets a proxy or a node on the same machine go first. On Linux, each thread has its own priority. */
function lowerPriority(): void {
  try {
    const ids = process.platform === 'linux' ? readdirSync('/proc/self/task').map(Number) : [0];
    for (const id of ids) setPriority(id, constants.priority.PRIORITY_BELOW_NORMAL);
  } catch {
    // The priority may be lower already, and the move works at any priority.
  }
}

async function run({
  to,
  dryRun = false,
  rate,
  leaveStrays,
  partTags,
  withoutReplicas,
  ...flags
}: Flags): Promise<void> {
  const variables = Object.entries(process.env).filter(([name]) => !LAYOUT_VARIABLES.test(name));
  const { old, next } = await readSettings((reader) => ({
    old: reader.load(flags),
    next: reader.load({ config: to }, Object.fromEntries(variables)),
  }));
  const { reshard } = await import('../operations/reshard/reshard.js');
  for (const name of dryRun ? [] : ['SIGINT', 'SIGTERM']) {
    process.once(name, () => {
      console.error('\nerror: interrupted; proxies go on serving, and the same command resumes');
      process.exit(1);
    });
  }
  if (rate === undefined) lowerPriority();
  await reshard(old, next, {
    isDryRun: dryRun,
    rate,
    leavesStrays: leaveStrays,
    partsTags: partTags,
    waivesReplicas: withoutReplicas,
    screen: process.stdout,
  });
}
