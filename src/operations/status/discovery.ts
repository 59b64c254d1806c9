// Asks sentinels which masters they monitor, for the subcommands that need no list of shards.

import { formatAddress } from '../../io/address.js';
import { ErrorReply } from '../../resp/decode.js';
import { instancesIn } from '../../topology/sentinel/view.js';
import { NoAnswer, type ConnectionSet } from './connection-set.js';
import { escapeForTerminal } from './terminal-escape.js';

/** Resolves with the names, in the order in which people count them. Rejects if there are none. */
export async function findMasterNames(connections: ConnectionSet): Promise<string[]> {
  const names = new Set<string>();
  const questions = connections.settings.sentinels.map(async (address) => {
    const answer = await connections.sentinel(address, 'MASTERS');
    for (const { fields } of instancesIn(answer)) names.add(String(fields.get('name')));
    return `${formatAddress(address)} (${reasonForNoNames(answer)})`;
  });
  const reasons = await Promise.all(questions);
  if (names.size === 0) {
    throw new Error(escapeForTerminal(`no sentinel names a master: ${reasons.join('; ')}`));
  }
  return [...names].sort().sort(new Intl.Collator('en', { numeric: true }).compare);
}

function reasonForNoNames(answer: unknown): string {
  if (answer instanceof NoAnswer) return answer.reason;
  if (!(answer instanceof ErrorReply)) return 'it monitors nothing';
  return answer.message.includes('unknown command') ? 'it is not a sentinel' : answer.message;
}
