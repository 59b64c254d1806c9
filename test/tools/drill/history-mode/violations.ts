// Says which of a history's findings break a promise. It does no I/O.

import { FINDING_NAMES } from './checker.js';
import type { FindingKind } from './checker.js';
import type { PlayedFault } from './rounds.js';
import type { HistoryResult } from './run.js';
import { takesMasterAway, takesReplicaAway } from './schedule.js';

type Fault = Pick<PlayedFault, 'kind' | 'round' | 'shard'>;

/** Says whether these faults may cost acknowledged writes under this value of writes.ack. */
export function mayLoseWrites(ack: string, faults: readonly Fault[]): boolean {
  const ofMasters = faults.filter(({ kind }) => takesMasterAway(kind));
  if (ack === 'master') return ofMasters.length > 0;
  if (ack !== 'replica-if-any') return false;
  // A master may have had no replica if one was down while the other was promoted in its place.
  return ofMasters.some(({ round, shard }) =>
    faults.some((it) => takesReplicaAway(it.kind) && it.round === round && it.shard === shard),
  );
}

/** Gives the cases of each kind of violation that has any. A planted loss is never excused. */
export function violationsIn(result: HistoryResult, ack: string): Map<string, readonly string[]> {
  const excusesLoss = result.plantedLoss === null && mayLoseWrites(ack, result.faults);
  const violations: [string, readonly string[]][] = [
    ['failures of the run', result.failures],
    ['keys lost or out of place', result.misplacedKeys],
    ...(Object.keys(FINDING_NAMES) as FindingKind[])
      .filter((kind) => kind !== 'lost' || !excusesLoss)
      .map((kind): [string, string[]] => [FINDING_NAMES[kind], result.findings[kind]]),
  ];
  return new Map(violations.filter(([, cases]) => cases.length > 0));
}
