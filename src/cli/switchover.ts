// `keelway switchover`: makes a replica the master of its shard, without losing a write.

import { InvalidArgumentError, type Command } from 'commander';
import { millisecondsIn } from '../config/duration.js';
import type { SettingFlags } from '../config/load.js';
import { formatAddress } from '../io/address.js';
import { addSettingFlags, FLEET_FLAGS, settingsFrom } from './setting-flags.js';

const EXAMPLES = `
Examples:
  keelway switchover orders-0 --config keelway.yaml --dry-run
  keelway switchover orders-0 --config keelway.yaml
  keelway switchover orders-0 --config keelway.yaml --to 10.0.0.12:6379`;

interface Flags extends SettingFlags {
  readonly to?: string;
  readonly dryRun?: boolean;
  readonly catchUpMs: number;
  readonly allowWritableReplicas?: boolean;
  readonly allowUnlistedReplicas?: boolean;
}

export function registerSwitchover(program: Command): void {
  addSettingFlags(program.command('switchover'), FLEET_FLAGS)
    .summary("change a shard's master, losing no write")
    .description(
      'Pause writes, let the replica catch up, promote it through Sentinel, demote the old master, and release. ' +
        'In a cluster, CLUSTER FAILOVER does the same.',
    )
    .argument('<shard>', "the shard's name; in a cluster, the id or address of one of its nodes")
    .option('--to <host:port>', 'the replica to promote, as Sentinel or the cluster names it')
    .option('--dry-run', 'run the checks and print the plan, but change nothing')
    .option(
      '--catch-up-ms <duration>',
      'how long paused writes may wait for the replica, in ms or as in 2s; a cluster ignores it',
      milliseconds,
      500,
    )
    .option(
      '--allow-writable-replicas',
      'go on although the master has replica-read-only no; the paused writes may be lost',
    )
    .option(
      '--allow-unlisted-replicas',
      'go on although Sentinel may promote a replica that it does not list; writes may be lost',
    )
    .addHelpText('after', EXAMPLES)
    .action(run);
}

function milliseconds(text: string): number {
  const ms = millisecondsIn(text);
  if (ms >= 1 && ms <= 999_999) return ms;
  throw new InvalidArgumentError(
    'It takes a whole number from 1 to 999999, or a duration of under 1000s, such as 500ms or 2s.',
  );
}

async function run(
  shard: string,
  { to, dryRun, catchUpMs, allowWritableReplicas, allowUnlistedReplicas, ...flags }: Flags,
): Promise<void> {
  const { env } = process;
  // With --sentinel alone, the shard need not be named twice.
  const isListed =
    flags.config ??
    flags.cluster ??
    env.KEELWAY_CONFIG ??
    env.KEELWAY_SHARDS ??
    env.KEELWAY_CLUSTER;
  const settings = await settingsFrom(isListed ? flags : { shard, ...flags });
  const { parseEndpoint } = await import('../config/endpoint.js');
  const { switchover } = await import('../operations/switchover/switchover.js');
  const interruption = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.once(name, () => interruption.abort(new Error('interrupted')));
  }
  let target;
  try {
    target = to === undefined ? null : parseEndpoint(to, 6379).address;
  } catch (cause) {
    throw new Error(`--to: ${(cause as Error).message}`, { cause });
  }
  const master = await switchover(settings, {
    shard,
    to: target,
    isDryRun: dryRun,
    catchUpMs,
    allowsWritableReplicas: allowWritableReplicas,
    allowsUnlistedReplicas: allowUnlistedReplicas,
    signal: interruption.signal,
    onStep: (step) => console.log(step),
  });
  const subject = /:\d+$/.test(shard) ? 'the master' : `the master of ${shard}`;
  console.log(
    dryRun
      ? `dry run: nothing was changed, and ${subject} is still ${formatAddress(master)}`
      : `done: ${subject} is ${formatAddress(master)}`,
  );
}
