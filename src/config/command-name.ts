// Reads the name of a command in a list of rights.

import { knownCommands } from './known-commands.js';
import { BadValue } from './problem.js';
import { nearestWord } from './spelling.js';

type Listing = Record<string, { readonly subcommands?: Listing }>;

const OWN: Listing = { proxy: { subcommands: { help: {}, shards: {}, locate: {}, node: {} } } };

/** A name that nobody knows may be a module's, but one beside a known name is a slip that would grant it. */
function refuseSlip(word: string, listing: Listing, prefix: string): void {
  if (Object.hasOwn(listing, word) || word.includes('.')) return;
  const nearest = nearestWord(word, Object.keys(listing));
  if (nearest !== undefined)
    throw new BadValue(`no such command; did you mean ${prefix}${nearest}?`);
}

/** Takes `CONFIG SET` for `config|set`. */
export function commandNameOf(text: string): string {
  const name = text.toLowerCase().replace(/\s*\|\s*|\s+/, '|');
  if (!/^[a-z_][\w.:-]*(\|[\w.-]+)?$/.test(name)) {
    throw new BadValue('must be the name of a command, such as keys or config|set');
  }
  const known: Listing = { ...knownCommands(), ...OWN };
  const [command, subcommand] = name.split('|') as [string, string?];
  refuseSlip(command, known, '');
  if (subcommand !== undefined)
    refuseSlip(subcommand, known[command]?.subcommands ?? {}, `${command}|`);
  return name;
}
