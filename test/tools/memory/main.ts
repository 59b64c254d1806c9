// `npm run bench:memory` measures the time and memory that a fresh proxy takes for each heavy load.

import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { formatAddress } from '../../../src/io/address.js';
import { startFleet } from '../../../src/operations/local-fleet/fleet.js';
import { Sandbox } from '../../../src/operations/local-fleet/sandbox.js';
import { peakMegabytes } from '../bench/proc.js';
import { ProxyProcess } from '../drill/proxy-process.js';
import { CASES, SHARDS, type Case } from './cases.js';
import { pidAt, residentMegabytes } from '../../support/process-usage.js';

/** This is long enough for an idle proxy to collect its garbage, and for the pages to go back. */
const SETTLE_MS = 7000;
const COLUMNS = ['case', 'load', 'seconds', 'idle MiB', 'peak MiB', 'settled MiB', 'remarks'];

function printRow(cells: readonly string[]): void {
  console.log(`| ${cells.join(' | ')} |`);
}

async function measure({ size: base, unit, cap, run }: Case, scale: number): Promise<string[]> {
  const wanted = Math.ceil(base * scale);
  const limit = cap?.();
  const size = Math.min(wanted, limit?.size ?? Infinity);
  const remarks = size < wanted ? [`capped from ${wanted} by ${limit!.cause}`] : [];
  const fleet = await startFleet({ shards: SHARDS, replicas: 0, sentinels: 0 });
  const sandbox = new Sandbox();
  try {
    const shards = fleet.shards.map(({ name, nodes }) => ({
      name,
      address: formatAddress(nodes[0]!.address),
    }));
    const proxy = await ProxyProcess.start(sandbox, { shards });
    const pid = await pidAt(proxy.address);
    const idle = residentMegabytes(pid);
    const start = performance.now();
    const remark = await run(proxy, size).catch((error: Error) => {
      process.exitCode = 1;
      console.error(proxy.log());
      return `FAILED: ${error.message}`;
    });
    const seconds = (performance.now() - start) / 1000;
    if (remark) remarks.push(remark);
    await sleep(SETTLE_MS);
    const megabytes = [idle, peakMegabytes(pid), residentMegabytes(pid)].map((it) => it.toFixed(0));
    return [
      `${size.toLocaleString('en')} ${unit}`,
      seconds.toFixed(2),
      ...megabytes,
      remarks.join('; '),
    ];
  } finally {
    await Promise.all([sandbox.close(), fleet.stop()]);
  }
}

const names = Object.keys(CASES);
const program = new Command('npm run bench:memory --')
  .option('--scale <factor>', 'multiplies the size of each case', Number, 1)
  .option('--only <cases>', `separated by commas: ${names.join(', ')}`, (list) => list.split(','))
  .parse();
const { scale, only = names } = program.opts<{ scale: number; only?: string[] }>();
if (!(scale > 0)) program.error('--scale takes a number above 0');
for (const name of only) {
  if (!names.includes(name))
    program.error(`no case is called "${name}"; there are: ${names.join(', ')}`);
}

printRow(COLUMNS);
printRow(COLUMNS.map(() => '---'));
for (const name of only) printRow([name, ...(await measure(CASES[name]!, scale))]);
