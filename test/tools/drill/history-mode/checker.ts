// Checks a recorded history against the ids that the final masters hold. It does no I/O.

import { CLOSED } from '../writer-history.js';
import { formatTime, GAVE_UP, OK } from './recording.js';
import type { Append, FinalKey, Operation, Read, Recording } from './recording.js';

export const FINDING_NAMES = {
  doubled: 'doubled writes',
  ranRefused: 'writes that ran after MASTERDOWN',
  ranAbandoned: 'held writes that ran after their client gave up',
  reordered: 'reordered writes',
  lost: 'lost writes',
  unknownIds: 'ids that nobody wrote to their key',
  stale: 'stale reads',
  sawLaterWrite: 'reads that saw a later write of their connection',
  wentBack: 'reads that went back',
  unexpectedErrors: 'unexpected errors',
} as const;

export type FindingKind = keyof typeof FINDING_NAMES;
/** Each entry describes one operation or id. */
export type Findings = Record<FindingKind, string[]>;

/** A proxy is given this long to notice that a master has died. */
const NOTICE_DEATH_MS = 100;
/** A proxy is given this long to notice that a client has hung up. */
const NOTICE_HANG_UP_MS = 300;

export function check(recording: Recording): Findings {
  const findings = Object.fromEntries(
    Object.keys(FINDING_NAMES).map((kind) => [kind, [] as string[]]),
  ) as Findings;
  const byKey = new Map<string, Operation[]>([...recording.keys.keys()].map((key) => [key, []]));
  for (const operation of recording.operations) {
    const operations = byKey.get(operation.key);
    if (!operations) throw new Error(`the recording lacks the final ids of ${operation.key}`);
    operations.push(operation);
    if (!isExpected(operation, recording)) findings.unexpectedErrors.push(describe(operation));
  }
  for (const [key, final] of recording.keys) {
    const operations = byKey.get(key)!;
    checkIds(key, operations, final, findings);
    checkWrites(operations, final, recording, findings);
    checkReads(operations, final, findings);
  }
  return findings;
}

function isExpected(operation: Operation, { proxyStops }: Recording): boolean {
  const { outcome, proxy, sentAt, endedAt } = operation;
  if (outcome === 'INDOUBT') return operation.kind !== 'read';
  if (outcome === CLOSED) {
    return proxyStops.some((it) => it.proxy === proxy && it.from <= endedAt && sentAt <= it.until);
  }
  return outcome === OK || outcome === GAVE_UP || outcome === 'MASTERDOWN';
}

/** Reads are searched too, since a failover may have removed the evidence from the final ids. */
function checkIds(
  key: string,
  operations: readonly Operation[],
  final: FinalKey,
  findings: Findings,
): void {
  const appends = new Map(operations.filter(isAppend).map((append) => [append.id, append]));
  const doubled = new Set<number>();
  const unknown = new Set<number>();
  for (const ids of [final.ids, ...operations.filter(isAnsweredRead).map(({ seen }) => seen)]) {
    const met = new Set<number>();
    for (const id of ids) {
      if (!appends.has(id)) unknown.add(id);
      else if (met.has(id)) doubled.add(id);
      met.add(id);
    }
  }
  for (const id of doubled) findings.doubled.push(describe(appends.get(id)!));
  for (const id of unknown) findings.unknownIds.push(`${key} held ${id}`);
}

function checkWrites(
  operations: readonly Operation[],
  final: FinalKey,
  recording: Recording,
  findings: Findings,
): void {
  /**
   * This holds, for each connection, the write that stands furthest back among those checked so
   * far.
   */
  const furthest = new Map<number, { id: number; place: number }>();
  for (const append of operations.filter(isAppend)) {
    const { id, connection, outcome } = append;
    const place = final.ids.indexOf(id);
    if (place < 0) {
      if (outcome === OK) findings.lost.push(describe(append));
      continue;
    }
    if (outcome === 'MASTERDOWN') findings.ranRefused.push(describe(append));
    if (outcome === GAVE_UP && wasHeldThroughout(append, final, recording)) {
      findings.ranAbandoned.push(describe(append));
    }
    const earlier = furthest.get(connection);
    if (earlier === undefined || earlier.place < place) furthest.set(connection, { id, place });
    else findings.reordered.push(`${describe(append)} stands before ${earlier.id}`);
  }
}

/**
 * Returns true only if no shard that could have run the write had a master while its client waited.
 */
function wasHeldThroughout(
  { sentAt, endedAt }: Append,
  { shardBefore, shardAfter }: FinalKey,
  { masterless, reshard }: Recording,
): boolean {
  const from = sentAt - NOTICE_DEATH_MS;
  const until = endedAt + NOTICE_HANG_UP_MS;
  const shards = [
    ...(from <= reshard.until ? [shardBefore] : []),
    ...(until >= reshard.from ? [shardAfter] : []),
  ];
  return shards.every((shard) =>
    masterless.some((it) => it.shard === shard && it.from <= from && until <= it.until),
  );
}

/** No read has to show an id that did not survive to the end. */
function checkReads(operations: readonly Operation[], final: FinalKey, findings: Findings): void {
  const survivors = new Set(final.ids);
  const appends = operations.flatMap((it, turn) => (isAppend(it) ? [{ append: it, turn }] : []));
  /**
   * This holds, for each connection, the surviving ids that it has read, with the latest read of
   * each.
   */
  const alreadyRead = new Map<number, Map<number, Read>>();

  operations.forEach((read, readTurn) => {
    if (!isAnsweredRead(read)) return;
    const seen = new Set(read.seen);

    const missed = appends.find(({ append, turn }) => {
      if (seen.has(append.id) || append.outcome !== OK || !survivors.has(append.id)) return false;
      // A read must show a write that is ahead of it in the same pipeline, even before that write's
      // reply has come.
      if (append.connection === read.connection) return turn < readTurn;
      return append.proxy === read.proxy && append.endedAt < read.sentAt;
    });
    if (missed) findings.stale.push(`${describe(read)} lacks the ${describe(missed.append)}`);

    const later = appends.find(
      ({ append, turn }) =>
        append.connection === read.connection && turn > readTurn && seen.has(append.id),
    );
    if (later) findings.sawLaterWrite.push(`${describe(read)} has the ${describe(later.append)}`);

    const known = alreadyRead.get(read.connection) ?? new Map<number, Read>();
    alreadyRead.set(read.connection, known);
    for (const [id, earlier] of known) {
      if (seen.has(id)) continue;
      const write = appends.find(({ append }) => append.id === id);
      findings.wentBack.push(
        `${describe(read)} lacks what its read of ${formatTime(earlier.sentAt)} had: ` +
          (write ? `the ${describe(write.append)}` : id),
      );
      break;
    }
    for (const id of seen) if (survivors.has(id)) known.set(id, read);
  });
}

function isAppend(operation: Operation): operation is Append {
  return operation.kind === 'append';
}

function isAnsweredRead(operation: Operation): operation is Read {
  return operation.kind === 'read' && operation.outcome === OK;
}

function describe(operation: Operation): string {
  const { kind, key, connection, proxy, sentAt, endedAt, outcome, error } = operation;
  const what = isAppend(operation) ? `append of ${operation.id} to ${key}` : `${kind} of ${key}`;
  const when = `${formatTime(sentAt)} to ${formatTime(endedAt)}`;
  return `${what} (connection ${connection}, proxy ${proxy}, ${when}, ${error ?? outcome})`;
}
