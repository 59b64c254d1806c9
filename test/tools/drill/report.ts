// Lays out the outcomes as one table, with a row of totals for each scenario.

import type { Findings } from './audit.js';
import { codeOf, sum } from './outcome.js';
import type { Outcome } from './outcome.js';

type Runs = readonly Outcome[];
type Column = readonly [upper: string, lower: string, cell: (runs: Runs) => string];

const COLUMNS: readonly Column[] = [
  ['runs with', 'no error', (runs) => `${runs.filter(hasNoError).length}/${runs.length}`],
  ['acked', 'writes', total((run) => run.acknowledged)],
  ['read', 'errors', total((run) => run.readErrors.length)],
  ['overtaken', 'reads', total((run) => run.overtakenReads)],
  ['write', 'errors', writeErrors],
  ['INDOUBT', 'that ran', total((run) => run.ranInDoubt)],
  ['', 'lost', found('lost')],
  ['counted', 'as lost', total((run) => run.counted.lost)],
  ['', 'doubled', found('doubled')],
  ['re-', 'ordered', found('reordered')],
  ['refused', 'but ran', found('ranRefused')],
  ['wrong', 'replies', found('wrongReplies')],
  ['stale', 'reads', found('stale')],
  ['misplaced', 'keys', total((run) => run.misplacedKeys.length)],
  ['', 'resent', total((run) => run.counted.resent)],
  ['write', 'stall ms', worst((run) => run.writeStallMs)],
  ['read', 'stall ms', worst((run) => run.readStallMs)],
];

export function resultTable(results: ReadonlyMap<string, Runs>): string {
  const rows = [
    ['', ...COLUMNS.map(([upper]) => upper)],
    ['', ...COLUMNS.map(([, lower]) => lower)],
    ...[...results].map(([name, runs]) => [name, ...COLUMNS.map(([, , cell]) => cell(runs))]),
  ];
  const widths = rows[0]!.map((_, column) => Math.max(...rows.map((row) => row[column]!.length)));
  const pad = (cell: string, column: number): string =>
    column === 0 ? cell.padEnd(widths[0]!) : cell.padStart(widths[column]!);
  return rows.map((row) => row.map(pad).join('  ')).join('\n');
}

function hasNoError(run: Outcome): boolean {
  const errors = run.readErrors.length + run.overtakenReads + run.writeErrors.length;
  return errors === 0 && run.failure === null;
}

function writeErrors(runs: Runs): string {
  const counts = new Map<string, number>();
  for (const code of runs.flatMap((run) => run.writeErrors.map(codeOf))) {
    counts.set(code, (counts.get(code) ?? 0) + 1);
  }
  return [...counts].map(([code, count]) => `${whole(count)} ${code}`).join(', ') || '0';
}

function found(kind: keyof Findings): (runs: Runs) => string {
  return total((run) => run.findings[kind].length);
}

function total(figure: (run: Outcome) => number): (runs: Runs) => string {
  return (runs) => whole(sum(runs.map(figure)));
}

function worst(figure: (run: Outcome) => number): (runs: Runs) => string {
  return (runs) => whole(Math.max(...runs.map(figure)));
}

function whole(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}
