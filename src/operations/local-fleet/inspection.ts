// Checks the state of a local shard's live nodes and sentinels. Each check throws to say what is
// wrong.

import { formatAddress } from '../../io/address.js';
import type { LocalNode } from './local-node.js';

export interface LocalShard {
  readonly name: string;
  /** The nodes are in the order in which they were started, so the original master comes first. */
  readonly nodes: readonly LocalNode[];
}

/** Holds one instance as SENTINEL MASTER, REPLICAS or SENTINELS describes it. */
type Instance = Partial<Record<string, string>>;

export function live(nodes: readonly LocalNode[]): LocalNode[] {
  return nodes.filter((node) => node.live);
}

export async function findMaster(
  shard: LocalShard,
  sentinels: readonly LocalNode[],
): Promise<LocalNode> {
  const nodes = live(shard.nodes);
  const infos = await Promise.all(nodes.map((node) => node.info('replication')));
  let masters = nodes.filter((_, index) => infos[index]?.role === 'master');
  if (masters.length > 1) {
    // A replaced master goes on claiming the role until Sentinel demotes it.
    const port = await newestMasterPort(shard.name, sentinels);
    masters = masters.filter((node) => node.address.port === port);
  }
  if (!masters[0]) throw new Error(`${shard.name} has no single live master`);
  return masters[0];
}

export async function checkSynced(replica: LocalNode, master: LocalNode): Promise<void> {
  const ahead = await master.info('replication');
  const behind = await replica.info('replication');
  const synced =
    Number(behind.master_port) === master.address.port &&
    behind.master_link_status === 'up' &&
    Number(behind.slave_repl_offset) >= Number(ahead.master_repl_offset);
  if (!synced) throw new Error(`${nameOf(replica)} is not in sync with ${nameOf(master)}`);
}

export async function checkSettled(
  shard: LocalShard,
  sentinels: readonly LocalNode[],
): Promise<void> {
  const master = await findMaster(shard, sentinels);
  const replicas = live(shard.nodes).filter((node) => node !== master);
  for (const replica of replicas) await checkSynced(replica, master);

  for (const sentinel of live(sentinels)) {
    const failure = (node: LocalNode, role: string): Error =>
      new Error(`sentinel ${nameOf(sentinel)} does not see ${nameOf(node)} as a healthy ${role}`);

    const seenMaster = toInstance(await sentinel.call('SENTINEL', 'MASTER', shard.name));
    if (!isHealthy(seenMaster, master, 'master')) throw failure(master, 'master');

    const seenReplicas = await listInstances(sentinel, 'REPLICAS', shard.name);
    for (const replica of replicas) {
      const seen = seenReplicas.find((instance) => isHealthy(instance, replica, 'slave'));
      const follows = Number(seen?.['master-port']) === master.address.port;
      if (!follows || seen?.['master-link-status'] !== 'ok') throw failure(replica, 'replica');
    }

    const seenPeers = await listInstances(sentinel, 'SENTINELS', shard.name);
    for (const peer of live(sentinels).filter((node) => node !== sentinel)) {
      if (!seenPeers.some((seen) => isHealthy(seen, peer, 'sentinel'))) throw failure(peer, 'peer');
    }
  }
}

async function newestMasterPort(
  name: string,
  sentinels: readonly LocalNode[],
): Promise<number | undefined> {
  const claims = await Promise.all(
    live(sentinels).map(async (sentinel) => {
      const epoch = toInstance(await sentinel.call('SENTINEL', 'MASTER', name))['config-epoch'];
      // Late in a failover, SENTINEL MASTER pairs the new epoch with the old address.
      const address = await sentinel.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name);
      return { epoch: Number(epoch), port: Number((address as string[])[1]) };
    }),
  );
  return claims.sort((a, b) => b.epoch - a.epoch)[0]?.port;
}

/**
 * Any flag other than the role means that the node is down, disconnected, or part of a failover.
 */
function isHealthy(seen: Instance, node: LocalNode, role: string): boolean {
  // Sentinel clears a peer's vote that the master is down only some seconds after it recovers.
  const flags = seen.flags?.replace(',master_down', '');
  return Number(seen.port) === node.address.port && flags === role;
}

async function listInstances(sentinel: LocalNode, kind: string, name: string): Promise<Instance[]> {
  return ((await sentinel.call('SENTINEL', kind, name)) as unknown[]).map(toInstance);
}

function toInstance(reply: unknown): Instance {
  const pairs = reply as string[];
  const instance: Instance = {};
  for (let i = 0; i < pairs.length; i += 2) instance[pairs[i] as string] = pairs[i + 1];
  return instance;
}

export function nameOf(node: LocalNode): string {
  return formatAddress(node.address);
}
