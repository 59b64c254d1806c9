// Describes what a reshard would move, as lines for the operator. No I/O.

import { count, quote, size } from '../../io/format-text.js';
import type { LayoutConfig } from '../../layout/record.js';
import { describePin, type Pin } from '../../placement/pins.js';
import { bytesOf, type KeySurvey } from './key-survey.js';
import { nameAt, type ReshardContext } from './reshard-context.js';

export function totalKeysOf({ flows }: KeySurvey): number {
  return flows.reduce((sum, { keys }) => sum + keys, 0);
}

export function summarizePlan(reshardContext: ReshardContext, keySurvey: KeySurvey): string[] {
  const { flows, big, strays } = keySurvey;
  const about = flows.some(({ keys, measured }) => measured < keys) ? 'about ' : '';
  const rows = flows.map((flow) => [
    `${nameAt(reshardContext, flow.source)} -> ${nameAt(reshardContext, flow.target)}`,
    count(flow.keys, 'key'),
    size(bytesOf(flow)),
  ]);
  const widths = [0, 1, 2].map((n) => Math.max(...rows.map((row) => row[n]!.length)));
  const align = (cell: string, n: number): string =>
    n === 0 ? cell.padEnd(widths[n]!) : cell.padStart(widths[n]!);
  const bytes = flows.reduce((sum, flow) => sum + bytesOf(flow), 0);
  return [
    ...rows.map((row) => `  ${row.map(align).join('  ')}`),
    `to move: ${count(totalKeysOf(keySurvey), 'key')}, ${about}${size(bytes)} in memory`,
    ...big.map(
      ({ key, db, shardIndex, bytes }) =>
        `warning: big key ${quote(key)} (${size(bytes)}, database ${db} of ${nameAt(reshardContext, shardIndex)}) ` +
        'will stall both of its nodes while it moves',
    ),
    ...(strays === 0 ? [] : [straysWarning(strays)]),
  ];
}

export function straysWarning(strays: number): string {
  return `warning: neither layout looks for ${count(strays, 'key')} where they are; they stay there`;
}

/** Warns of each pin whose keys the new layout spreads over several shards. */
export function unpinningWarnings(from: LayoutConfig, to: LayoutConfig): string[] {
  const isKept = ({ db, prefix }: Pin): boolean =>
    to.pins.some((it) => (it.db === undefined ? prefix?.startsWith(it.prefix) : it.db === db));
  return (to.shards.length === 1 ? [] : from.pins)
    .filter((pin) => !isKept(pin))
    .map(
      (pin) =>
        `warning: ${describePin(pin)} will no longer be pinned; commands that use several of its keys ` +
        'will get CROSSSLOT, and scripts must name every key that they use',
    );
}
