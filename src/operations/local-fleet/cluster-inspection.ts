// Checks the state of a local cluster's live nodes. Each check throws to say what is wrong.

import { checkSynced, live, nameOf } from './inspection.js';
import type { LocalNode } from './local-node.js';

/** Holds one entry of CLUSTER SLOTS, in which each node is identified by its port. */
interface SlotRange {
  readonly first: number;
  readonly last: number;
  readonly master: number;
  readonly replicas: readonly number[];
}

type Endpoint = [host: string, port: number];

/** Maps each live node to the port of its master, or to null if it is a master itself. */
export async function rolesOf(nodes: readonly LocalNode[]): Promise<Map<LocalNode, number | null>> {
  const roles = live(nodes).map(async (node) => {
    const { role, master_port } = await node.info('replication');
    return [node, role === 'master' ? null : Number(master_port)] as const;
  });
  return new Map(await Promise.all(roles));
}

export async function findOwner(nodes: readonly LocalNode[], slot: number): Promise<LocalNode> {
  const asked = live(nodes);
  const views = await Promise.all(asked.map(rangesOf));
  const [owner, rival] = asked.filter(({ address }, index) =>
    views[index]?.some((it) => it.master === address.port && it.first <= slot && slot <= it.last),
  );
  if (!owner || rival) throw new Error(`slot ${slot} has no single live master`);
  return owner;
}

export async function checkClusterSettled(nodes: readonly LocalNode[]): Promise<void> {
  const roles = await rolesOf(nodes);
  const views = await Promise.all([...roles.keys()].map((node) => checkedView(node, roles)));
  if (new Set(views).size > 1) throw new Error('the nodes disagree on the slots or the epoch');
  for (const [node, port] of roles) {
    if (port === null) continue;
    const master = [...roles.keys()].find(({ address }) => address.port === port);
    if (!master) throw new Error(`${nameOf(node)} follows a master that is not live`);
    await checkSynced(node, master);
  }
}

/** Checks one node's view, and resolves with the epoch and slots, which all nodes must agree on. */
async function checkedView(
  node: LocalNode,
  roles: ReadonlyMap<LocalNode, number | null>,
): Promise<string> {
  const failure = (what: string): Error => new Error(`${nameOf(node)} ${what}`);
  const info = (await node.call('CLUSTER', 'INFO')) as string;
  if (!info.includes('cluster_state:ok')) throw failure('does not say cluster_state:ok');

  const lines = ((await node.call('CLUSTER', 'NODES')) as string).split('\n');
  if (lines.some((line) => line.includes('handshake'))) throw failure('is still in a handshake');
  const ranges = await rangesOf(node);
  for (const [peer, master] of roles) {
    const { port } = peer.address;
    const flags = lines.find((line) => line.includes(`:${port}@`))?.split(' ')[2];
    const role = master === null ? 'master' : 'slave';
    if (flags?.replace(/myself,|,nofailover/g, '') !== role) {
      throw failure(`does not see ${nameOf(peer)} as a healthy ${role}`);
    }
    if (ranges.some((range) => range.replicas.includes(port) !== (range.master === master))) {
      throw failure(`does not list ${nameOf(peer)} with its master's slots`);
    }
  }

  const masters = [...roles].flatMap(([peer, master]) => (master ? [] : [peer.address.port]));
  const orphan = ranges.find(({ master }) => !masters.includes(master));
  if (orphan) throw failure(`has no live master for slot ${orphan.first}`);
  const epoch = /cluster_current_epoch:(\d+)/.exec(info)?.[1];
  return JSON.stringify([epoch, ranges.map(({ first, last, master }) => [first, last, master])]);
}

async function rangesOf(node: LocalNode): Promise<SlotRange[]> {
  const reply = (await node.call('CLUSTER', 'SLOTS')) as [
    number,
    number,
    Endpoint,
    ...Endpoint[],
  ][];
  return reply
    .map(([first, last, [, master], ...replicas]) => ({
      first,
      last,
      master,
      replicas: replicas.map(([, port]) => port),
    }))
    .sort((a, b) => a.first - b.first);
}
