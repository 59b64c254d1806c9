// Reads a command's name in `commands.allow`, `commands.deny` or a user's `commands`.

import { knownCommands } from './known-commands.js';
import { BadValue } from './problem.js';
import { nearestWord } from './spelling.js';

type CommandTree = Record<string, { readonly subcommands?: CommandTree }>;

const SENTINEL_SUBCOMMANDS =
  'ckquorum config debug failover flushconfig get-master-addr-by-name help info-cache ' +
  'is-master-down-by-addr master masters monitor myid pending-scripts remove replicas reset ' +
  'sentinels set simulate-failure slaves';

const PROXY_COMMANDS: CommandTree = {
  sentinel: {
    subcommands: Object.fromEntries(SENTINEL_SUBCOMMANDS.split(' ').map((it) => [it, {}])),
  },
  proxy: { subcommands: { help: {}, shards: {}, locate: {}, node: {} } },
};

/**
 * Refuses a name that is close to a known one, because a typo in a list of denied commands would
 * leave the real command allowed. Any other unknown name is accepted, since it may be a module's.
 */
function refuseTypo(word: string, commands: CommandTree, prefix: string): void {
  if (Object.hasOwn(commands, word) || word.includes('.')) return;
  const nearest = nearestWord(word, Object.keys(commands));
  if (nearest !== undefined)
    throw new BadValue(`no such command; did you mean ${prefix}${nearest}?`);
}

/**
 * Returns the name in lower case, with `|` before a subcommand: `CONFIG SET` gives `config|set`.
 */
export function commandNameOf(text: string): string {
  const name = text.toLowerCase().replace(/\s*\|\s*|\s+/, '|');
  if (!/^[a-z_][\w.:-]*(\|[\w.-]+)?$/.test(name)) {
    throw new BadValue('must be the name of a command, such as keys or config|set');
  }
  const known: CommandTree = { ...knownCommands(), ...PROXY_COMMANDS };
  const [command, subcommand] = name.split('|') as [string, string?];
  refuseTypo(command, known, '');
  if (subcommand !== undefined)
    refuseTypo(subcommand, known[command]?.subcommands ?? {}, `${command}|`);
  return name;
}
