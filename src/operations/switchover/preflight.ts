// Checks a shard before a switchover, and throws the reason if it is not ready for one.

import type { Settings } from '../../config/settings.js';
import { formatAddress, isSameAddress, type Address } from '../../io/address.js';
import type { Replication } from '../../shard/link/node-state.js';
import {
  instancesIn,
  isDown,
  isLost,
  readView,
  type Instance,
  type SentinelView,
} from '../../topology/sentinel/view.js';
import type { FleetConnections } from '../fleet-connections.js';
import type { Candidate } from './plan.js';

export interface PreflightResult {
  /** These sentinels answered, and monitor the shard. The first will lead the failover. */
  readonly sentinels: readonly Address[];
  /** This is what the first sentinel says of the shard. */
  readonly sentinelState: SentinelShardState;
  readonly master: Address;
  readonly candidates: readonly Candidate[];
}

export interface SentinelShardState {
  readonly sentinel: Address;
  readonly view: SentinelView;
  readonly isFailingOver: boolean;
  readonly replicas: readonly Instance[];
  /** The sentinel counts this many replicas that it does not list. */
  readonly hiddenReplicas: number;
}

export async function readSentinelState(
  connections: FleetConnections,
  sentinel: Address,
  shard: string,
): Promise<SentinelShardState> {
  const master = await connections.sentinel(sentinel, 'MASTER', shard);
  const address = await connections.sentinel(sentinel, 'GET-MASTER-ADDR-BY-NAME', shard);
  const replicas = await connections.sentinel(sentinel, 'REPLICAS', shard);
  const view = readView(master, address, replicas);
  if (view === null) throw new Error(`${formatAddress(sentinel)}: not a sentinel's answer`);
  const { flags, fields } = instancesIn([master])[0]!;
  const listed = instancesIn(replicas);
  return {
    sentinel,
    view,
    isFailingOver: flags.includes('failover_in_progress'),
    replicas: listed,
    hiddenReplicas: Math.max(Number(fields.get('num-slaves') ?? 0) - listed.length, 0),
  };
}

/** Asks the configured sentinels about the shard, and then the others that the first one lists. */
async function readAllSentinelStates(
  connections: FleetConnections,
  known: readonly Address[],
  shard: string,
): Promise<SentinelShardState[]> {
  const failures: string[] = [];
  const ask = async (sentinels: readonly Address[]): Promise<SentinelShardState[]> => {
    const sentinelStates = sentinels.map((sentinel) =>
      readSentinelState(connections, sentinel, shard).catch(
        (error: Error) => void failures.push(error.message),
      ),
    );
    return (await Promise.all(sentinelStates)).filter(
      (sentinelState) => sentinelState !== undefined,
    );
  };
  const sentinelStates = await ask(known);
  if (sentinelStates[0] === undefined) {
    throw new Error(`no sentinel names a master for shard "${shard}": ${failures.join('; ')}`);
  }
  const others = instancesIn(
    await connections.sentinel(sentinelStates[0].sentinel, 'SENTINELS', shard),
  )
    .filter((it) => !isDown(it))
    .map(({ address }) => address)
    .filter((address) => !known.some((it) => isSameAddress(it, address)));
  return [...sentinelStates, ...(await ask(others))];
}

async function candidateOf(
  connections: FleetConnections,
  replica: Instance,
  master: Replication,
): Promise<Candidate> {
  const { address, fields } = replica;
  const priority = Number(fields.get('slave-priority'));
  if (isLost(replica)) {
    return { address, priority: 0, offset: 0, flaw: 'Sentinel cannot reach it' };
  }
  try {
    const own = await connections.replicationOf(address);
    const isSynced = own.role === 'replica' && own.id === master.id && own.isLinkUp;
    const lag = isSynced ? null : 'it is not in sync with the master';
    const flaw = priority === 0 ? 'its replica-priority is 0' : lag;
    const ownPriority = own.role === 'replica' ? own.priority : priority;
    return { address, priority, ownPriority, offset: own.offset, flaw };
  } catch (error) {
    return {
      address,
      priority,
      offset: 0,
      flaw: `it does not answer: ${((error as Error).cause as Error | undefined)?.message ?? 'no state in INFO'}`,
    };
  }
}

export async function runPreflight(
  connections: FleetConnections,
  settings: Settings,
  shard: string,
): Promise<PreflightResult> {
  const entry = settings.shards.find(({ name }) => name === shard);
  if (entry === undefined) {
    const names = settings.shards.map(({ name }) => name).join(', ');
    throw new Error(`there is no shard "${shard}"; the shards are: ${names}`);
  }
  if (entry.address)
    throw new Error(`shard "${shard}" has a fixed address; a switchover needs Sentinel`);

  const sentinelStates = await readAllSentinelStates(connections, settings.sentinels, shard);
  const busy = sentinelStates.find(({ isFailingOver }) => isFailingOver);
  if (busy)
    throw new Error(
      `a failover is under way, led by ${formatAddress(busy.sentinel)}; it may be another switchover, so wait for it to end`,
    );
  const { sentinel, view, replicas } = sentinelStates[0]!;
  if (sentinelStates.some((other) => !isSameAddress(other.view.master, view.master))) {
    throw new Error('the sentinels disagree about the master; try again once they have settled');
  }
  await connections.sentinel(sentinel, 'CKQUORUM', shard).catch((cause: Error) => {
    throw new Error(`the sentinels have no quorum: ${cause.message}`, { cause });
  });

  const master = await connections.replicationOf(view.master).catch((cause: Error) => {
    throw new Error(`the master does not answer: ${cause.message}`, { cause });
  });
  if (master.role !== 'master')
    throw new Error(`${formatAddress(view.master)} says that it is a replica`);
  return {
    sentinels: sentinelStates.map((sentinelState) => sentinelState.sentinel),
    sentinelState: sentinelStates[0]!,
    master: view.master,
    candidates: await Promise.all(
      replicas.map((replica) => candidateOf(connections, replica, master)),
    ),
  };
}
