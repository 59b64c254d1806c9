// Checks the record of a simulated run against the promises.

import { ErrorReply } from '../../src/resp/decode.js';
import type { Operation } from './clients.js';
import type { Entry } from './node.js';
import type { Outcome } from './schedule.js';

const isLie = ({ form }: Operation): boolean => form === 'lie' || form === 'forgery';

export function errorCode(operation: Operation): string | null {
  const [reply] = operation.replies;
  if (!(reply instanceof ErrorReply) || (isLie(operation) && reply.code === 'READONLY'))
    return null;
  return reply.code;
}

/** Returns the acknowledged writes that the final master lacks. */
export function lostWrites({ operations, finalEntries }: Outcome): Operation[] {
  const kept = new Set(finalEntries.map(({ id }) => id));
  return operations.filter(
    (it) => it.id !== null && it.form !== 'no-op' && errorCode(it) === null && !kept.has(it.id),
  );
}

function* auditHistory({ operations, finalEntries }: Outcome): Generator<string> {
  const writes = new Map(operations.map((it) => [it.id, it]));
  const ran = new Map<string, Entry>();
  const latest = new Map<number, number>();
  for (const entry of finalEntries) {
    const write = writes.get(entry.id);
    if (write === undefined) continue;
    const isNoOp = write.form === 'no-op';
    // A no-op that ran on a master that is gone may run again, but must still come before its
    // client's later writes.
    const before = ran.get(entry.id);
    if (before && (!isNoOp || before.runId === entry.runId)) yield `doubled: ${entry.id}`;
    else if (write.sentAt < (latest.get(write.client) ?? 0)) yield `reordered: ${entry.id}`;
    if (!isNoOp && errorCode(write) === 'MASTERDOWN') yield `ran though refused: ${entry.id}`;
    ran.set(entry.id, entry);
    if (!isNoOp) latest.set(write.client, write.sentAt);
  }
}

function* auditReplies({ operations, finalEntries, fleet, hasCache }: Outcome): Generator<string> {
  for (const operation of operations) {
    const { replies, id, sentAt, times } = operation;
    const code = errorCode(operation);
    const name = id ?? `read ${sentAt}`;
    // A script's LOADING error may reach the client as Redis's own reply, provided that the script
    // wrote nothing.
    const isAllowed =
      code === 'MASTERDOWN' ||
      (id !== null && code === 'INDOUBT') ||
      (id !== null && code === 'LOADING' && !finalEntries.some((it) => it.id === id));
    if (replies.length !== 1) yield `answered ${replies.length} times: ${name}`;
    else if (code !== null && !isAllowed) yield `leaked ${code}: ${name}`;
    else if (code === null && id !== null && !isLie(operation) && [replies[0]].flat()[0] !== id)
      yield `wrong reply: ${name}`;
    const isLate = fleet.promotions.some((at) => times.gaveUp < at && at < times.wired);
    // A write waits for its client's cache miss. If an old master is slow to answer that, and the proxy has not
    // heard of its successor, the write follows as on any slow shard. It must still never reach the successor.
    const isHarmless = hasCache && !finalEntries.some((it) => it.id === id);
    if (isLate && !isHarmless) yield `sent after its client gave up: ${name}`;
  }
}

function* auditReads({ operations, finalEntries, faults }: Outcome): Generator<string> {
  const kept = new Map(finalEntries.map((it) => [it.id, it]));
  const writes = operations.filter(({ id, form }) => id !== null && form !== 'no-op');
  // A master that restarts has less to show, even if a replica brings it back later.
  const hasRestarted = faults.some((it) => it.startsWith('restart'));
  const lastReads = new Map<string, Operation>();
  for (const read of operations.filter((it) => it.id === null && errorCode(it) === null)) {
    const name = `read ${read.sentAt}`;
    const seen = new Set(read.replies[0] as string[]);
    const earlier = lastReads.get(`${read.client} ${read.key}`);
    lastReads.set(`${read.client} ${read.key}`, read);
    for (const id of hasRestarted ? [] : ((earlier?.replies[0] as string[] | undefined) ?? [])) {
      // A write that a failover lost, and that was then sent again, really was absent in between.
      const hasStayed = (kept.get(id)?.at ?? Infinity) <= earlier!.times.submitted;
      if (hasStayed && !seen.has(id)) yield `went back: ${name} lacks ${id}`;
    }
    for (const write of writes) {
      const id = write.id!;
      const isOwn = write.client === read.client;
      if (seen.has(id) && write.key !== read.key) yield `wrong reply: ${name}`;
      if (write.key !== read.key || write.proxy !== read.proxy) continue;
      if (isOwn && write.sentAt > read.sentAt && seen.has(id))
        yield `saw the future: ${name} has ${id}`;
      const isDue =
        errorCode(write) === null && (isOwn ? write.sentAt : write.answeredAt) < read.sentAt;
      if (isDue && kept.has(id) && !seen.has(id) && !hasRestarted)
        yield `stale: ${name} lacks ${id}`;
    }
  }
}

function* auditResources({ proxies, fleet }: Outcome): Generator<string> {
  for (const { runtime } of proxies) {
    if (runtime.connections.size > 0) yield `leak: ${runtime.connections.size} links`;
    if (runtime.timers.size > 0) yield `leak: ${runtime.timers.size} timers`;
  }
  if (fleet.nodes.some(({ forks }) => forks > 0)) yield 'forked: a backlog was read too late';
}

/** Checks what must hold under any faults. Each finding starts with its kind. */
export function audit(outcome: Outcome): string[] {
  return [auditHistory, auditReplies, auditReads, auditResources].flatMap((it) => [...it(outcome)]);
}
