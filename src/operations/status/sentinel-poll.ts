// Asks the configured sentinels, and those that they know, about one shard.

import { formatAddress, overlap, type Address } from '../../io/address.js';
import { ErrorReply } from '../../resp/decode.js';
import {
  knownSentinelsIn,
  instancesIn,
  readView,
  type Instance,
  type SentinelView,
} from '../../topology/sentinel/view.js';
import { countVotes, type Vote } from '../../topology/sentinel/vote.js';
import { NoAnswer, type ConnectionSet } from './connection-set.js';

export interface SentinelReport {
  readonly kind: 'report';
  readonly address: Address;
  readonly id: string | null;
  readonly view: SentinelView;
  readonly quorum: number;
  readonly peers: readonly Instance[];
  /** These are the shard's master and replicas, with the flags that this sentinel gives them. */
  readonly nodes: readonly Instance[];
}

export interface MissingReport {
  readonly kind: NoAnswer['kind'] | 'unaware';
  readonly address: Address;
  readonly reason: string;
}

export type SentinelAnswer = SentinelReport | MissingReport;

export function reportsIn(sentinelAnswers: readonly SentinelAnswer[]): SentinelReport[] {
  return sentinelAnswers.filter((answer) => answer.kind === 'report');
}

/** Counts the sentinels' reports in the same way as a new proxy would. */
export function countReports(
  sentinelAnswers: readonly SentinelAnswer[],
  configured: readonly Address[],
): Vote {
  return countVotes(
    reportsIn(sentinelAnswers).map(({ address, id, view, peers }) => {
      const isConfigured = overlap([address], configured);
      return { address, id, view, isConfigured, listed: knownSentinelsIn(peers) };
    }),
  );
}

async function askSentinel(
  connections: ConnectionSet,
  address: Address,
  shard: string,
): Promise<SentinelAnswer> {
  const questions = ['MASTER', 'GET-MASTER-ADDR-BY-NAME', 'SLAVES', 'SENTINELS'];
  const [id, ...answers] = await Promise.all([
    connections.sentinel(address, 'MYID'),
    ...questions.map((question) => connections.sentinel(address, question, shard)),
  ]);
  const noAnswer = answers.find((it) => it instanceof NoAnswer);
  if (noAnswer) return { kind: noAnswer.kind, address, reason: noAnswer.reason };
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
    kind: 'report',
    address,
    id: typeof id === 'string' ? id : null,
    view,
    quorum: Number(instance.fields.get('quorum')),
    peers: instancesIn(peers),
    nodes: [instance, ...instancesIn(replicas)],
  };
}

/** Returns one answer for each sentinel, even for one that is reached at two addresses. */
export async function pollSentinels(
  connections: ConnectionSet,
  configured: readonly Address[],
  shard: string,
): Promise<SentinelAnswer[]> {
  const ask = (addresses: readonly Address[]): Promise<SentinelAnswer[]> =>
    Promise.all(addresses.map((address) => askSentinel(connections, address, shard)));
  const first = await ask(configured);
  const ids = new Set(reportsIn(first).map(({ id }) => id));
  const others = reportsIn(first)
    .flatMap(({ peers }) => peers)
    .filter(({ fields }) => !ids.has(String(fields.get('runid'))))
    .filter(({ address }) => !overlap([address], configured))
    .map(({ address }) => [formatAddress(address), address] as const);
  const sentinelAnswers = [...first, ...(await ask([...new Map(others).values()]))];
  const identities = sentinelAnswers.map(
    (answer) => (answer.kind === 'report' && answer.id) || answer,
  );
  return sentinelAnswers.filter((_, n) => identities.indexOf(identities[n]!) === n);
}
