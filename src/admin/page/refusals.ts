// Draws the list of commands that the proxy has refused.

import type { RefusalCount, RefusalReason } from '../../stats/refusal-tally.js';
import { element, fill } from './dom.js';
import type { Snapshot } from './snapshot.js';
import { timeOfDay, whole } from './units.js';

const WORDS: Record<RefusalReason, readonly [name: string, advice: string]> = {
  crossslot: ['CROSSSLOT', 'its keys are not together; the error says how to join them'],
  crossslot_in_multi: ['CROSSSLOT in MULTI', "the transaction's keys are not together"],
  noperm: ['NOPERM', "the user's rights or commands.deny forbid it"],
  unsupported: ['Unsupported', 'the error says what to use in its place'],
  unknown_command: ['Unknown command', 'the nodes do not have it'],
};

function refusalRow({ reason, command, prefix, count, lastAt }: RefusalCount): HTMLElement {
  const [name, advice] = WORDS[reason];
  const keys = prefix === 'other' ? 'other prefixes' : element('code', '', `${prefix}…`);
  return element(
    'div',
    'row refusal warn',
    element('span', '', element('b', '', command.toUpperCase()), ' ', prefix !== '' && keys),
    element('span', '', element('span', 'state', name), element('span', 'quiet', `: ${advice}`)),
    element('span', '', whole(count), element('time', 'quiet', ` · last ${timeOfDay(lastAt)}`)),
  );
}

export function drawRefusals({ refusals }: Snapshot): void {
  const rows = refusals.map(refusalRow);
  fill('refusals', ...rows, rows.length === 0 && element('p', 'quiet', 'None.'));
}
