// Checks the record of a simulated run against the promises.

import { ErrorReply } from '../../src/resp/decode.js';
import type { Operation, Outcome } from './schedule.js';

export function errorCode({ replies: [reply], isLie }: Operation): string | null {
  if (!(reply instanceof ErrorReply) || (isLie && reply.code === 'READONLY')) return null;
  return reply.code;
}

/** Acknowledged writes that the final master lacks. */
export function lostWrites({ operations, finalEntries }: Outcome): Operation[] {
  const kept = new Set(finalEntries.map(({ id }) => id));
  return operations.filter((it) => it.id !== null && errorCode(it) === null && !kept.has(it.id));
}

/** What must hold under any faults. Each finding starts with its kind. */
export function audit({ operations, finalEntries, proxies, faults }: Outcome): string[] {
  const findings: string[] = [];
  const writes = new Map(
    operations.flatMap((it) => (it.id === null ? [] : [[it.id, it] as const])),
  );

  const kept = new Set<string>();
  const latest = new Map<number, number>();
  for (const write of finalEntries.flatMap(({ id }) => writes.get(id) ?? [])) {
    if (kept.has(write.id!)) findings.push(`doubled: ${write.id}`);
    else if (write.sentAt < (latest.get(write.client) ?? 0))
      findings.push(`reordered: ${write.id}`);
    if (errorCode(write) === 'MASTERDOWN') findings.push(`ran though refused: ${write.id}`);
    kept.add(write.id!);
    latest.set(write.client, write.sentAt);
  }

  for (const operation of operations) {
    const { replies, id, sentAt } = operation;
    const code = errorCode(operation);
    const name = id ?? `read ${sentAt}`;
    if (replies.length !== 1) findings.push(`answered ${replies.length} times: ${name}`);
    else if (code !== null) {
      // A script's refusal that nothing confirms is Redis's own reply, and is passed on.
      const isAllowed =
        code === 'MASTERDOWN' || (id !== null && code === 'INDOUBT') || code === 'LOADING';
      if (!isAllowed || (code === 'LOADING' && (id === null || kept.has(id))))
        findings.push(`leaked ${code}: ${name}`);
    } else if (id !== null) {
      if (!operation.isLie && [replies[0]].flat()[0] !== id) findings.push(`wrong reply: ${name}`);
    } else {
      const seen = new Set(replies[0] as string[]);
      for (const write of writes.values()) {
        const isOwn = write.client === operation.client;
        if (seen.has(write.id!) && write.key !== operation.key)
          findings.push(`wrong reply: ${name}`);
        if (write.key !== operation.key || write.proxy !== operation.proxy) continue;
        if (isOwn && write.sentAt > sentAt && seen.has(write.id!)) {
          findings.push(`saw the future: ${name} has ${write.id}`);
        }
        const isDue =
          errorCode(write) === null && (isOwn ? write.sentAt : write.answeredAt) < sentAt;
        // A master that restarts empty has nothing to show, even if a replica brings it back later.
        if (
          isDue &&
          kept.has(write.id!) &&
          !seen.has(write.id!) &&
          !faults.includes('restartEmpty')
        ) {
          findings.push(`stale: ${name} lacks ${write.id}`);
        }
      }
    }
  }

  for (const { runtime } of proxies) {
    if (runtime.connections.size > 0) findings.push(`leak: ${runtime.connections.size} links`);
    if (runtime.timers.size > 0) findings.push(`leak: ${runtime.timers.size} timers`);
  }
  return findings;
}
