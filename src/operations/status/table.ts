// Lays a fleet's state out for a terminal. No I/O.

import { count, size } from '../../io/format-text.js';
import { describePin, type Pin } from '../../placement/pins.js';
import type { NodeStatus, ShardStatus, Status } from './status.js';
import { escapeForTerminal } from './terminal-escape.js';

const HEADINGS = ['SHARD', 'STATE', 'SLOTS', 'NODE', 'ROLE', 'HEALTH', 'LAG', 'KEYS', 'MEMORY'];
const NUMERIC = new Set(['SLOTS', 'LAG', 'KEYS', 'MEMORY']);
const NONE = '-';

function cellsOf(node: NodeStatus): string[] {
  const { address, role, health, lagBytes, keys, memoryBytes, maxMemoryBytes } = node;
  const limit = maxMemoryBytes === null ? '' : ` of ${size(maxMemoryBytes)}`;
  return [
    ...[address, role, health],
    lagBytes === null ? NONE : size(lagBytes),
    keys === null ? NONE : count(keys),
    memoryBytes === null ? NONE : `${size(memoryBytes)}${limit}`,
  ];
}

/** Every row repeats the shard's name, so that grep finds all of a shard's nodes. */
function rowsOf({ name, health, slots, nodes }: ShardStatus): string[][] {
  const lead = [name, health, slots === null ? NONE : count(slots)];
  if (nodes.length === 0) return [[...lead, ...HEADINGS.slice(lead.length).map(() => NONE)]];
  return nodes.map((node, n) => [...(n === 0 ? lead : [name, '', '']), ...cellsOf(node)]);
}

function tableOf({ shards, otherNodes }: Status): string[] {
  if (shards.length === 0) return [];
  const hasSlots = shards.some(({ slots }) => slots !== null);
  const others = otherNodes.map((node) => [NONE, '', '', ...cellsOf(node)]);
  const rows = [HEADINGS, ...shards.flatMap(rowsOf), ...others].map((row) =>
    row.filter((_, n) => hasSlots || HEADINGS[n] !== 'SLOTS').map(escapeForTerminal),
  );
  const headings = rows[0]!;
  const widths = headings.map((_, n) => Math.max(...rows.map((row) => row[n]!.length)));
  const align = (cell: string, n: number): string =>
    NUMERIC.has(headings[n]!) ? cell.padStart(widths[n]!) : cell.padEnd(widths[n]!);
  return [...rows.map((row) => row.map(align).join('  ')), ''];
}

function pinNotesOf({ name, weight }: ShardStatus, pins: readonly Pin[]): string[] {
  const held = pins.filter(({ shard }) => shard === name).map(describePin);
  if (held.length === 0 && weight !== 0) return [];
  const only = weight === 0 ? ' (weight 0, so it holds nothing else)' : '';
  return [`pinned to ${name}${only}: ${held.join(', ') || 'nothing'}`];
}

function layoutNotesOf({ layout: { epoch, current }, otherMasters }: Status): string[] {
  if (epoch === 0 && otherMasters !== undefined) {
    return ['layout: no record was found, so these are all the masters that the sentinels monitor'];
  }
  return [
    `layout: ${current}${epoch === 0 ? '' : ` (epoch ${epoch})`}`,
    ...(otherMasters?.length
      ? [`monitored, but not in this layout: ${otherMasters.join(', ')}`]
      : []),
  ];
}

function notesOf(status: Status): string[] {
  const { layout, shards, otherNodes, sentinels, problems } = status;
  const { movingFrom, isFileStale, pins } = layout;
  const answering = sentinels.filter(({ health }) => health === 'ok').length;
  const explain = (subject: string, detail: string | null): string[] =>
    detail === null ? [] : [`${subject}: ${detail}`];
  return [
    ...layoutNotesOf(status),
    ...shards.flatMap((shard) => pinNotesOf(shard, pins)),
    ...(movingFrom === null ? [] : [`a move is under way: keys are leaving ${movingFrom}`]),
    ...(isFileStale ? ["the config file is stale: this goes by the fleet's layout record"] : []),
    ...(sentinels.length === 0 ? [] : [`sentinels: ${answering} of ${sentinels.length} answer`]),
    ...sentinels.flatMap(({ address, detail }) => explain(`sentinel ${address}`, detail)),
    ...shards.flatMap(({ name, detail, nodes }) => [
      ...explain(name, detail),
      ...nodes.flatMap((node) => explain(`${name}, ${node.address}`, node.detail)),
    ]),
    ...otherNodes.flatMap(({ address, detail }) => explain(address, detail)),
    ...problems,
  ];
}

export function formatStatus(status: Status): string {
  return [...tableOf(status), ...notesOf(status).map(escapeForTerminal)].join('\n');
}
