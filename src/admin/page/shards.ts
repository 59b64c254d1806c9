// Draws a card for each shard, with the unhealthy ones first, and the summary of the fleet's health
// at the top of the page.

import { byId, element, fillWithoutPausing } from './dom.js';
import type { ReplicaView, ShardView, Snapshot } from './snapshot.js';
import { amount, counted, millis } from './units.js';

type Health = 'bad' | 'warn' | 'good';

const ORDER: readonly Health[] = ['bad', 'warn', 'good'];
const WORDS: Record<Health, string> = { bad: 'no master', warn: 'degraded', good: 'serving' };
/** When there are more shards than this, the healthy ones get smaller cards. */
const MAX_LARGE_CARDS = 12;
const MAX_NAMED_IN_SUMMARY = 3;
const MAX_NAMED_PINS = 4;

function healthOf({ trouble, replicas }: ShardView): Health {
  if (trouble !== null) return 'bad';
  return replicas.some((replica) => replica.trouble !== null) ? 'warn' : 'good';
}

function node(
  role: 'master' | 'replica',
  health: Health,
  address: string,
  note: string,
): HTMLElement {
  const item = element(
    'li',
    `node ${role} ${health}`,
    role,
    element('code', '', address),
    element('span', health === 'good' ? 'quiet' : 'state', note),
  );
  item.title = address;
  return item;
}

function replicaNode({ address, trouble, lagMs }: ReplicaView): HTMLElement {
  const lag = lagMs === null ? '' : `lag ${millis(lagMs)}`;
  if (trouble === null) return node('replica', 'good', address, lag);
  return node('replica', 'warn', address, lagMs ? `${trouble}; ${lag}` : trouble);
}

function describeHold({ heldMs, heldCommands }: ShardView): string {
  if (heldMs === 0) return 'Commands are waiting for it';
  return `Held for ${millis(heldMs)}, with ${counted(heldCommands, 'command')} waiting`;
}

function pinsLine(pins: readonly string[]): HTMLElement {
  const rest = pins.length - MAX_NAMED_PINS;
  const named = pins.slice(0, MAX_NAMED_PINS).join(', ');
  return element('p', 'pins', `Pinned here: ${named}${rest > 0 ? ` and ${rest} more` : ''}`);
}

function card(shard: ShardView): HTMLElement {
  const { name, pins, master, trouble, replicas, rate, p99Ms } = shard;
  const health = healthOf(shard);
  const masterNode = node(
    'master',
    trouble === null ? 'good' : 'bad',
    master ?? 'unknown',
    trouble ?? '',
  );
  const traffic = [
    `${amount(rate)}/s`,
    element('span', 'p99', ` · p99 ${millis(p99Ms)}`),
    replicas.length === 0 && ' · no replica',
  ] as const;
  return element(
    'article',
    `shard card ${health}`,
    element('h3', '', element('bdi', '', name), element('span', 'state', WORDS[health])),
    element('ul', '', masterNode, ...replicas.map(replicaNode)),
    pins.length > 0 && pinsLine(pins),
    health === 'bad'
      ? element('p', 'state', describeHold(shard))
      : element('p', 'quiet', ...traffic),
  );
}

export function drawShards({ shards }: Snapshot): void {
  const rank = (shard: ShardView): number => ORDER.indexOf(healthOf(shard));
  byId('shards').classList.toggle('is-dense', shards.length > MAX_LARGE_CARDS);
  fillWithoutPausing('shards', ...shards.toSorted((a, b) => rank(a) - rank(b)).map(card));
}

export function drawSummary({ shards, warnings }: Snapshot): void {
  const line = (health: Health, lead: string, rest = ''): HTMLElement =>
    element('p', health, element('span', 'state', lead), rest);
  const [bad, degraded] = ORDER.map((health) => shards.filter((it) => healthOf(it) === health)) as [
    ShardView[],
    ShardView[],
  ];
  const lines = bad
    .slice(0, MAX_NAMED_IN_SUMMARY)
    .map((it) =>
      line('bad', `${it.name} has no usable master`, ` (${it.trouble!}). ${describeHold(it)}.`),
    );
  if (bad.length > MAX_NAMED_IN_SUMMARY)
    lines.push(
      line('bad', `The same for ${counted(bad.length - MAX_NAMED_IN_SUMMARY, 'more shard')}`),
    );
  if (bad.length === 0) {
    const serving =
      shards.length === 1 ? 'The shard is serving' : `All ${shards.length} shards are serving`;
    const rest = degraded.length === 0 ? '.' : `, ${degraded.length} with a replica out of use.`;
    lines.push(line(degraded.length === 0 ? 'good' : 'warn', serving, rest));
  }
  fillWithoutPausing('summary', ...lines, ...warnings.map((text) => line('warn', '', text)));
  document.title = bad.length === 0 ? 'Keelway' : `(${bad.length} down) Keelway`;
}
