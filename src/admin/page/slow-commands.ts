// Draws the newest entries of the slow log.

import { element, fill, type Child } from './dom.js';
import type { SlowCommandView, Snapshot } from './snapshot.js';
import { millis, timeOfDay } from './units.js';

function twoLines(first: readonly Child[], second: readonly Child[]): HTMLElement {
  return element('div', '', element('p', '', ...first), element('p', 'quiet', ...second));
}

function slowRow(entry: SlowCommandView): HTMLElement {
  const { at, command, key, client, name, user, shard, node, heldMs, nodeMs, behindMs } = entry;
  const what = [
    element('b', '', command.toUpperCase()),
    ' ',
    key !== null && element('code', '', key === '' ? '""' : key),
  ];
  const who = [
    `from ${client}`,
    ...(name === '' ? [] : [' · name ', element('bdi', '', name)]),
    ' · user ',
    element('bdi', '', user),
  ];
  const where =
    shard === null ? [' · never sent'] : [' on ', element('bdi', '', shard), ` · ${node}`];
  const times = `${millis(heldMs)} held · ${millis(nodeMs)} at the node · ${millis(behindMs)} behind earlier replies`;
  return element(
    'div',
    'row slow warn',
    element('time', 'quiet', timeOfDay(at)),
    twoLines(what, who),
    twoLines([element('span', 'state', millis(heldMs + nodeMs + behindMs)), ...where], [times]),
  );
}

export function drawSlowCommands({ slowLog: { thresholdMs, entries } }: Snapshot): void {
  const note = `The log is empty. It takes commands that last ${millis(thresholdMs)} or longer.`;
  fill('slow', ...entries.map(slowRow), entries.length === 0 && element('p', 'quiet', note));
}
