// Watches and repairs a shard's roles during a history, by talking directly to its nodes and
// sentinels.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet, LocalNode } from '../../../../src/operations/local-fleet/fleet.js';
import { checkSynced, live } from '../../../../src/operations/local-fleet/inspection.js';
import type { Clock, MasterlessPeriod } from './recording.js';

const POLL_MS = 50;
const LONGEST_WATCH_MS = 30_000;

export async function isReplica(node: LocalNode): Promise<boolean> {
  return (await node.info('replication')).role === 'slave';
}

/** Throws unless every live sentinel names the same healthy master, with no failover under way. */
export async function agreedMaster(fleet: Fleet, shard: number): Promise<LocalNode> {
  const { name, nodes } = fleet.shards[shard]!;
  const ports = new Set<number>();
  for (const sentinel of live(fleet.sentinels)) {
    const fields = (await sentinel.call('SENTINEL', 'MASTER', name)) as string[];
    const field = (wanted: string): string => fields[fields.indexOf(wanted) + 1]!;
    if (field('flags') !== 'master') throw new Error(`${name} is flagged ${field('flags')}`);
    ports.add(Number(field('port')));
  }
  const master = live(nodes).find(({ address }) => ports.has(address.port));
  if (ports.size > 1 || master === undefined || (await isReplica(master))) {
    throw new Error(`the sentinels do not agree on a live master of ${name}`);
  }
  return master;
}

/** Does what Sentinel would do some seconds later: it makes every other node follow the master. */
export async function followAgreedMaster(fleet: Fleet, shard: number): Promise<void> {
  const master = await agreedMaster(fleet, shard);
  const { host, port } = master.address;
  for (const node of live(fleet.shards[shard]!.nodes)) {
    if (node === master || Number((await node.info('replication')).master_port) === port) continue;
    await node.call('REPLICAOF', host, port);
    await node.call('CONFIG', 'REWRITE');
  }
}

/** Throws unless every node, even one that has just restarted, is in sync with the master. */
export async function checkAllSynced(fleet: Fleet, shard: number): Promise<void> {
  const master = await agreedMaster(fleet, shard);
  for (const node of fleet.shards[shard]!.nodes) {
    if (node !== master) await checkSynced(node, master);
  }
}

/** Call this once the master has exited. The period errs on the short side at both ends. */
export async function watchMasterless(
  fleet: Fleet,
  shard: number,
  now: Clock,
): Promise<MasterlessPeriod> {
  const { nodes } = fleet.shards[shard]!;
  const from = now();
  const watched = new Set<LocalNode>();
  let until = from;
  while (until - from < LONGEST_WATCH_MS) {
    const askedAt = now();
    for (const node of live(nodes)) watched.add(node);
    // A node that was killed or frozen since the last poll may have been promoted before that.
    const answers = [...watched].map((node) => node.live && isReplica(node).catch(() => false));
    if ((await Promise.all(answers)).includes(false)) break;
    until = askedAt;
    await sleep(POLL_MS);
  }
  return { shard, from, until };
}
