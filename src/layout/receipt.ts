// Waits until a failover can no longer undo what a master has just done or shown.

import type { Address } from '../io/address.js';
import { infoFieldsOf } from '../resp/decode.js';
import { countAt } from '../resp/reply-scanner.js';
import { reportInInfo, type Replication, type Report } from '../shard/link/report.js';
import { replicatedNothing } from '../shard/pass.js';
import type { Commands, Line, Site } from './line.js';
import type { Lines } from './lines.js';

const WAIT_MS = 50;
const ASK_MS = 200;
const ROUNDS = 10;
/** How long a count of followers is used, so that a replica which cannot answer costs one wait only. */
const COUNT_KEPT_MS = 1000;

const counts = new WeakMap<Site, { master: Address; followers: number; until: number }>();

/**
 * How many replicas can confirm a write, or null when one of them has taken the master's place.
 * `reports` has null for a replica that does not answer; `connected` is the master's own count.
 */
export function countFollowers(
  master: Replication,
  connected: number,
  reports: readonly (Report | null)[],
): number | null {
  let followers = 0;
  let unaccounted = connected;
  for (const { role, replication } of reports.filter((it) => it !== null)) {
    if (replication === null) continue;
    if (replication.formerId === master.id && replication.id !== master.id) return null;
    if (role !== 'replica') continue;
    if (replication.isSyncing || replication.isLinkUp) unaccounted--;
    // One that is still copying, or has other data, loses far more than this write if it is promoted.
    if (replication.id === master.id && !replication.isSyncing) followers++;
  }
  const silent = reports.filter((it) => it === null).length;
  return followers + Math.max(Math.min(silent, unaccounted), 0);
}

/** Of the replicas that answer, Sentinel promotes by priority first, and only then by offset. */
export function isWithSuccessor(master: Replication, reports: readonly (Report | null)[]): boolean {
  const candidates = reports
    .flatMap((it) => (it?.role === 'replica' && it.replication ? it.replication : []))
    .filter(({ id, isSyncing, priority }) => id === master.id && !isSyncing && priority > 0);
  const best = Math.min(...candidates.map(({ priority }) => priority));
  const hasIt = ({ priority, offset }: Replication): boolean =>
    priority === best && offset >= master.offset;
  return candidates.length === 0 || candidates.some(hasIt);
}

function candidatesOf({ topology }: Site): Address[] {
  if (topology.kind === 'unknown') return [];
  return topology.replicas.filter(({ isDown }) => !isDown).map(({ address }) => address);
}

async function recount(lines: Lines, line: Line): Promise<[number, (Report | null)[]]> {
  const { site } = line;
  const reports = await Promise.all(
    candidatesOf(site).map((address) =>
      lines.toReplica(site, address, ASK_MS, (it) => it.greeted).catch(() => null),
    ),
  );
  const info = await line.read('INFO', 'replication');
  const master = reportInInfo(info)?.replication;
  const connected = Number(infoFieldsOf(info).get('connected_slaves'));
  const followers = master ? countFollowers(master, connected, reports) : null;
  if (followers === null) throw line.errorFor('a replica has been promoted');
  counts.set(site, { master: line.address, followers, until: performance.now() + COUNT_KEPT_MS });
  return [followers, reports];
}

function followersOf({ site, address }: Line): number {
  const count = counts.get(site);
  const isKept = count?.master.port === address.port && count.master.host === address.host;
  return isKept && performance.now() < count.until ? count.followers : candidatesOf(site).length;
}

/**
 * Like `line.run`, but resolves only once the replicas have all that the master had by then. That also
 * proves that the node was still their master.
 */
export async function runWithReceipt(
  lines: Lines,
  line: Line,
  commands: Commands,
): Promise<Buffer[]> {
  let wanted = followersOf(line);
  if (wanted === 0) return line.run(commands);
  const replies = await line.run([
    ...commands,
    replicatedNothing(line.site.context.isCluster),
    ['WAIT', wanted, WAIT_MS],
  ]);
  let confirmed = countAt(replies.at(-1)!, 0);
  let written: Replication | null | undefined;
  for (let round = 0; confirmed < wanted; round++) {
    if (round === ROUNDS) throw line.errorFor('the replica that would succeed it lacks its writes');
    written ??= reportInInfo(await line.read('INFO', 'replication'))?.replication;
    const [followers, reports] = await recount(lines, line);
    wanted = followers;
    if (wanted === 0 || (confirmed > 0 && written && isWithSuccessor(written, reports))) break;
    confirmed = Number(await line.call('WAIT', wanted, WAIT_MS));
  }
  return replies.slice(0, commands.length);
}
