// Asks the configured sentinels, and those that they know, about one shard.

import { formatAddress, overlap, type Address } from '../../io/address.js';
import { ErrorReply } from '../../resp/decode.js';
import {
  colleaguesIn,
  instancesIn,
  readView,
  type Instance,
  type SentinelView,
} from '../../topology/sentinel/view.js';
import { countVotes, type Vote as Count } from '../../topology/sentinel/vote.js';
import { Silence, type ConnectionSet } from './connection-set.js';

export interface SentinelReply {
  readonly kind: 'opinion';
  readonly address: Address;
  readonly id: string | null;
  readonly view: SentinelView;
  readonly quorum: number;
  readonly peers: readonly Instance[];
  /** The shard's nodes, with the flags that it gives them. */
  readonly nodes: readonly Instance[];
}

export interface Abstention {
  readonly kind: Silence['kind'] | 'unaware';
  readonly address: Address;
  readonly reason: string;
}

export type Vote = SentinelReply | Abstention;

export function opinionsIn(votes: readonly Vote[]): SentinelReply[] {
  return votes.filter((vote) => vote.kind === 'opinion');
}

/** Counts the opinions as a new proxy would. */
export function countOpinions(votes: readonly Vote[], configured: readonly Address[]): Count {
  return countVotes(
    opinionsIn(votes).map(({ address, id, view, peers }) => {
      const isConfigured = overlap([address], configured);
      return { address, id, view, isConfigured, listed: colleaguesIn(peers) };
    }),
  );
}

async function voteOf(connections: ConnectionSet, address: Address, shard: string): Promise<Vote> {
  const questions = ['MASTER', 'GET-MASTER-ADDR-BY-NAME', 'SLAVES', 'SENTINELS'];
  const [id, ...answers] = await Promise.all([
    connections.sentinel(address, 'MYID'),
    ...questions.map((question) => connections.sentinel(address, question, shard)),
  ]);
  const silence = answers.find((it) => it instanceof Silence);
  if (silence) return { kind: silence.kind, address, reason: silence.reason };
  const refusal = answers.find((it) => it instanceof ErrorReply);
  if (refusal?.code === 'NOPERM') return { kind: 'denied', address, reason: refusal.message };
  if (refusal?.message.includes('No such master')) {
    const known = instancesIn(await connections.sentinel(address, 'MASTERS'));
    const names = known.map(({ fields }) => String(fields.get('name'))).sort();
    return { kind: 'unaware', address, reason: `it monitors ${names.join(', ') || 'nothing'}` };
  }
  const [master, current, replicas, peers] = answers;
  const view = readView(master, current, replicas);
  if (view === null) return { kind: 'unreachable', address, reason: 'it is not a sentinel' };
  const instance = instancesIn([master])[0]!;
  return {
    kind: 'opinion',
    address,
    id: typeof id === 'string' ? id : null,
    view,
    quorum: Number(instance.fields.get('quorum')),
    peers: instancesIn(peers),
    nodes: [instance, ...instancesIn(replicas)],
  };
}

/** A sentinel that has two addresses votes once. */
export async function pollSentinels(
  connections: ConnectionSet,
  configured: readonly Address[],
  shard: string,
): Promise<Vote[]> {
  const ask = (addresses: readonly Address[]): Promise<Vote[]> =>
    Promise.all(addresses.map((address) => voteOf(connections, address, shard)));
  const first = await ask(configured);
  const ids = new Set(opinionsIn(first).map(({ id }) => id));
  const others = opinionsIn(first)
    .flatMap(({ peers }) => peers)
    .filter(({ fields }) => !ids.has(String(fields.get('runid'))))
    .filter(({ address }) => !overlap([address], configured))
    .map(({ address }) => [formatAddress(address), address] as const);
  const votes = [...first, ...(await ask([...new Map(others).values()]))];
  const identities = votes.map((vote) => (vote.kind === 'opinion' && vote.id) || vote);
  return votes.filter((_, n) => identities.indexOf(identities[n]!) === n);
}
