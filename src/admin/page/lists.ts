// Draws the timeline of failovers, the sampled keys, and a reshard's progress.

import { byId, element, fill } from './dom.js';
import type { EventView, KeyView, Snapshot } from './snapshot.js';
import { amount, bytes, counted, millis, percent, timeOfDay, whole } from './units.js';

const emptyNote = (text: string): HTMLElement => element('p', 'quiet', text);

function eventRow(event: EventView, longestMs: number): HTMLElement {
  const {
    shard,
    formerMaster,
    master,
    cause,
    heldMs,
    waitedMs,
    resentWrites,
    inDoubtWrites,
    lostWrites,
  } = event;
  const what =
    formerMaster === null
      ? [` was held: ${cause}`]
      : [
          ' failed over from ',
          element('code', '', formerMaster),
          ' to ',
          element('code', '', master),
        ];
  const wait =
    waitedMs > 0
      ? `Writes waited ${millis(waitedMs)}`
      : `Held for ${millis(heldMs)}, with no write waiting`;
  const bar = element('div', 'wait');
  bar.style.width = `${(100 * waitedMs) / longestMs}%`;
  const counts = ` · ${whole(resentWrites)} resent, ${whole(inDoubtWrites)} in doubt, ${whole(lostWrites)} lost`;
  return element(
    'div',
    `row event ${inDoubtWrites + lostWrites > 0 ? 'bad' : 'warn'}`,
    element('time', 'quiet', timeOfDay(event.endedAt)),
    element('span', '', element('b', '', shard), ...what),
    element('div', '', element('span', 'state', wait), counts, bar),
  );
}

export function drawEvents({ events }: Snapshot): void {
  const longestMs = Math.max(...events.map(({ waitedMs }) => waitedMs), 1000);
  const rows = events.map((event) => eventRow(event, longestMs));
  fill(
    'events',
    ...rows,
    rows.length === 0 && emptyNote('None has ended since this proxy started.'),
  );
}

function drawKeyList(
  id: string,
  keys: readonly KeyView[] | undefined,
  format: (amount: number) => string,
  advice: string | null = null,
): void {
  if (keys === undefined) return fill(id, emptyNote('page.sampleKeys is off.'));
  const rows = keys.map(({ key, shard, command, amount }) =>
    element(
      'div',
      'row key',
      element('code', '', key === '' ? '""' : key),
      element('span', 'quiet', `${command.toUpperCase()} · ${shard}`),
      element('span', '', format(amount)),
    ),
  );
  fill(
    id,
    ...rows,
    rows.length === 0 && emptyNote('None seen.'),
    advice !== null && emptyNote(advice),
  );
}

export function drawKeys({ keys, prefixToCache }: Snapshot): void {
  const advice =
    prefixToCache && `To answer these reads from memory, add "${prefixToCache}" to cache.prefixes.`;
  drawKeyList('hot', keys?.hot, (rate) => `${amount(rate)}/s`, advice);
  drawKeyList('big', keys?.big, bytes);
}

export function drawReshard({ move }: Snapshot): void {
  byId('move').hidden = move === null;
  if (move === null) return;
  const { to, progress } = move;
  const planned = Math.max(progress?.planned ?? 0, progress?.moved ?? 0, 1);
  const bar = document.createElement('progress');
  if (progress !== null) bar.value = progress.moved / planned;
  const state =
    progress === null
      ? 'No keelway reshard is sweeping just now; if it has stopped, run it again.'
      : `${whole(progress.moved)} of ${counted(planned, 'key')} moved (${percent(progress.moved / planned)}).`;
  const text = `Keys are moving to a layout of ${counted(to.length, 'shard')}. ${state}`;
  fill(
    'move',
    element('h2', '', 'Reshard'),
    element('div', 'card', text, progress !== null && bar),
  );
}
