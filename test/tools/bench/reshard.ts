// `npm run bench:reshard`: times `keelway reshard` beside `redis-cli --cluster reshard` on the same
// data, and then measures what a move costs the clients.

import { cpus } from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { table, whole } from './report.js';
import { growCluster } from './reshard-cluster.js';
import type { FleetSize, Timing } from './reshard-data.js';
import { growFleet, growLoadedFleet } from './reshard-fleet.js';
import { COMMANDS_PER_SET, CONNECTIONS } from './steady-load.js';
import type { Latency } from './steady-load.js';

const TIMING_HEADS = ['keys moved', 'seconds', 'keys/s'];

interface Flags extends FleetSize {
  readonly load: number;
  readonly rate: number;
}

function parseFlags(): Flags {
  return new Command('npm run bench:reshard --')
    .option('--keys <count>', 'keys in all', atLeast(100), 300_000)
    .option('--shards <count>', 'masters before the move, which adds one', atLeast(1), 2)
    .option('--replicas <count>', 'replicas of each master', atLeast(0), 1)
    .option('--load <commands>', "the clients' commands a second", atLeast(1), 2000)
    .option('--rate <keys>', 'the limit on the last move, in keys a second', atLeast(1), 10_000)
    .parse()
    .opts<Flags>();
}

function atLeast(least: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, from ${least} up.`);
  };
}

function speedOf({ moved, seconds }: Timing): number {
  return moved / seconds;
}

function timingCells(timing: Timing): string[] {
  return [whole(timing.moved), timing.seconds.toFixed(2), whole(speedOf(timing))];
}

function latencyCells({ commands, p50, p99, max }: Latency): string[] {
  return [whole(commands), ...[p50, p99, max].map((ms) => ms.toFixed(2))];
}

async function compareSpeed(size: FleetSize): Promise<void> {
  console.log('\nWith no clients, each process from its start to its exit:');
  const theirs = await growCluster(size);
  const ours = await growFleet(size);
  console.log(
    table([
      ['', ...TIMING_HEADS],
      ['redis-cli --cluster reshard', ...timingCells(theirs)],
      ['keelway reshard', ...timingCells(ours)],
      ['Keelway ÷ redis-cli', '', '', (speedOf(ours) / speedOf(theirs)).toFixed(2)],
    ]),
  );
}

async function measureClients(flags: Flags): Promise<void> {
  console.log(
    `\nWith ${whole(flags.load)} commands a second on random keys, over ${CONNECTIONS} connections ` +
      `to one proxy; one in ${COMMANDS_PER_SET} is a SET, and the rest are GETs:`,
  );
  const rows = [['', 'commands', 'p50 ms', 'p99 ms', 'max ms', ...TIMING_HEADS]];
  for (const rate of [undefined, flags.rate]) {
    const timing = await growLoadedFleet(flags, flags.load, rate);
    const name = rate === undefined ? 'default' : `--rate ${rate}`;
    rows.push(
      [`${name}: before`, ...latencyCells(timing.before), '', '', ''],
      [`${name}: during`, ...latencyCells(timing.during), ...timingCells(timing)],
    );
  }
  console.log(table(rows));
}

async function main(): Promise<void> {
  const flags = parseFlags();
  console.log(
    `${cpus()[0]?.model}, ${cpus().length} cores, Node ${process.version}\n` +
      `${whole(flags.keys)} small keys. Masters: ${flags.shards}, then ${flags.shards + 1}. ` +
      `Replicas of each: ${flags.replicas}.`,
  );
  await compareSpeed(flags);
  await measureClients(flags);
  console.log('\nAfter each move, every master held as many keys as it should.');
}

await main().catch((error: Error) => {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
});
