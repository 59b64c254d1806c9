// Collects the outcome of one run from its clients, its proxies and the final masters.

import type { ErrorReply } from '../../support/connection.js';
import { audit } from './audit.js';
import type { Findings } from './audit.js';
import type { TimedClient } from './timed-client.js';
import type { Shards, DrillContext } from './drill-context.js';
import { misplacedKeys } from './misplaced-keys.js';

export interface Outcome {
  readonly acknowledged: number;
  /** This holds each error's text, which starts with its code. */
  readonly writeErrors: readonly string[];
  /**
   * This counts the writes that got INDOUBT and had run, so that resending them would have been
   * wrong.
   */
  readonly ranInDoubt: number;
  readonly readErrors: readonly string[];
  /**
   * This counts pipelined reads that got MASTERDOWN ahead of their client's writes to the same key.
   */
  readonly overtakenReads: number;
  readonly findings: Findings;
  /**
   * This lists the preloaded keys and counters that are missing or wrong on their shard, and any
   * key that is on another shard.
   */
  readonly misplacedKeys: readonly string[];
  /** This is a writer's longest wait for one reply, or for the replies to one pipeline. */
  readonly writeStallMs: number;
  /**
   * This is a reader's longest wait. It leaves out the writers' reads, which may have to wait for
   * the master.
   */
  readonly readStallMs: number;
  /** These are the proxies' own counters, added up. */
  readonly counted: { readonly lost: number; readonly resent: number; readonly failovers: number };
  /** This says why the scenario did not reach its end, if it did not. */
  readonly failure: string | null;
  readonly logs: string;
}

/** Call this only after the load has stopped. */
export async function gatherOutcome(
  drill: DrillContext<Shards>,
  failure: string | null,
): Promise<Outcome> {
  const { fleet, keyspace } = drill;
  const { writers, directWriters, readers, counters } = drill.load;
  const homeOf = (key: string): number => drill.homes.shardOf(key);
  const masters = await Promise.all(fleet.shards.map((_, shard) => fleet.master(shard)));
  const askMaster = (name: string, key: string, ...args: number[]): Promise<unknown> =>
    masters[homeOf(key)]!.call(name, key, ...args);

  const histories = [...writers, ...directWriters].map(({ history }) => history);
  const lists = new Map<string, string[]>();
  for (const { key } of histories.flat()) {
    if (!lists.has(key)) lists.set(key, (await askMaster('LRANGE', key, 0, -1)) as string[]);
  }
  const kept = new Set([...lists.values()].flat());

  let misses: string[] = [];
  for (const [key, count] of readers.flatMap((reader) => [...reader.misses])) {
    if ((await askMaster('EXISTS', key)) === 0) continue;
    misses = misses.concat(Array<string>(count).fill(`MISSING ${key}, which its master has`));
  }

  const findings = audit(histories, lists);
  const miscounts = counters.flatMap((each) => each.wrongReplies);
  const counts = new Map(counters.flatMap((each) => [...each.counts]));

  const infos = await Promise.all(drill.proxies.map((proxy) => proxy.info()));
  const counter = (name: string): number => sum(infos.map((info) => Number(info.get(name))));
  return {
    acknowledged: sum([...writers, ...counters].flatMap((each) => each.acknowledged)),
    writeErrors: textsOf(writers.flatMap((writer) => writer.writeErrors)),
    ranInDoubt: histories
      .flat()
      .filter((step) => step.kind === 'write' && step.result === 'INDOUBT' && kept.has(step.token))
      .length,
    readErrors: [
      ...textsOf(readers.flatMap((reader) => reader.errors)),
      ...textsOf(writers.flatMap((writer) => writer.readErrors)),
      ...misses,
    ],
    overtakenReads: sum(writers.map((writer) => writer.overtakenReads)),
    findings: { ...findings, wrongReplies: [...findings.wrongReplies, ...miscounts] },
    misplacedKeys: await misplacedKeys(masters, keyspace.preloaded, homeOf, counts),
    writeStallMs: longestWait([...writers, ...counters]),
    readStallMs: longestWait(readers),
    counted: {
      lost: counter('lost_writes'),
      resent: counter('resent_writes'),
      failovers: counter('failovers'),
    },
    failure,
    logs: [
      ...drill.proxies.map((proxy, n) => `proxy ${n}:\n${proxy.log()}`),
      ...drill.transcript.map((output) => output()),
    ].join('\n'),
  };
}

export function codeOf(error: string): string {
  return error.split(' ', 1)[0]!;
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

function textsOf(errors: readonly ErrorReply[]): string[] {
  return errors.map(({ message }) => message);
}

function longestWait(users: readonly { client: TimedClient }[]): number {
  return Math.max(...users.map(({ client }) => client.longestWaitMs));
}
