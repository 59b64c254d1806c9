// Lays out one history as text: its faults in order of time, its counts, and its violations.

import { FINDING_NAMES } from './checker.js';
import { formatTime } from './recording.js';
import type { Operation } from './recording.js';
import type { HistoryResult } from './run.js';

const EXAMPLES = 3;

export function reportOf(
  result: HistoryResult,
  violations: ReadonlyMap<string, readonly string[]>,
): string {
  const { startedAt, recording, findings, plantedLoss } = result;
  const isLossExcused = findings.lost.length > 0 && !violations.has(FINDING_NAMES.lost);
  const lines = [
    `Times count from ${startedAt.toISOString()}.`,
    ...timeline(result),
    ...outcomeCounts(recording.operations),
    ...(plantedLoss ? [`Planted a loss: removed ${plantedLoss.id} from ${plantedLoss.key}.`] : []),
    ...(isLossExcused
      ? listing(`Allowed by writes.ack under these faults: ${FINDING_NAMES.lost}`, findings.lost)
      : []),
    ...[...violations].flatMap(([name, cases]) => listing(`BROKEN: ${name}`, cases)),
    ...(violations.size === 0 ? ['No violation.'] : []),
  ];
  return lines.map((line) => `  ${line}`).join('\n');
}

function timeline({ faults, reshardRuns, recording }: HistoryResult): string[] {
  const entries = [
    ...faults.map(({ from, until, kind, target, remark }) => ({
      from,
      until,
      text: `${kind}: ${target}${remark ? ` (${remark})` : ''}`,
    })),
    ...reshardRuns.map((run) => ({ ...run, text: `keelway reshard (${run.lastLine})` })),
    ...recording.masterless.map((it) => ({ ...it, text: `  shard-${it.shard} has no master` })),
  ];
  const column = (ms: number): string => (ms < Infinity ? formatTime(ms) : 'the end').padStart(9);
  return entries
    .toSorted((a, b) => a.from - b.from)
    .map(({ from, until, text }) => `${column(from)} to ${column(until)}  ${text}`);
}

function outcomeCounts(operations: readonly Operation[]): string[] {
  return (['append', 'no-op write', 'read'] as const).map((wanted) => {
    const counts = new Map<string, number>();
    for (const { kind, outcome } of operations) {
      if (kind === wanted) counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
    }
    const parts = [...counts].map(([outcome, n]) => `${n.toLocaleString('en-US')} ${outcome}`);
    return `${wanted}s: ${parts.join(', ') || 'none'}`;
  });
}

/** The examples are spread over the cases, since neighbouring ones mostly have the same cause. */
function listing(title: string, cases: readonly string[]): string[] {
  const shown = Math.min(EXAMPLES, cases.length);
  const step = (cases.length - 1) / Math.max(1, shown - 1);
  const examples = Array.from({ length: shown }, (_, n) => `  ${cases[Math.round(n * step)]}`);
  return [`${title}: ${cases.length.toLocaleString('en-US')}`, ...examples];
}
