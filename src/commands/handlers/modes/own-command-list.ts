// COMMAND and HELP for commands that no master lists, so that the proxy must describe them itself.

import type { Protocol } from '../../../resp/bytes.js';
import { array, bulk, integer, nil, set, simple } from '../../../resp/encode.js';
import type { Handler } from '../../routing/context.js';
import type { CommandEntry } from '../../spec/command-entry.js';
import { SYNTAX } from '../../spec/errors.js';
import { matchesGlob } from '../../spec/glob.js';

/** Makes a handler for a listener that has these commands, none of which has a key. */
export type ListingHandler = (entries: () => readonly CommandEntry[]) => Handler;

const withSubcommands = (entries: readonly CommandEntry[]): CommandEntry[] =>
  entries.flatMap((entry) => [entry, ...entry.subcommands]);

function describe(entry: CommandEntry, protocol: Protocol): Buffer {
  const { name, arity, flags, categories = [], subcommands } = entry;
  const none = set([], protocol);
  return array([
    bulk(name),
    integer(arity),
    set(flags.map(simple), protocol),
    ...[0, 0, 0].map(integer),
    set(categories.map(simple), protocol),
    none,
    none,
    subcommands.length === 0 ? none : array(subcommands.map((it) => describe(it, protocol))),
  ]);
}

/** Serves both COMMAND and COMMAND INFO. */
export const commandInfo: ListingHandler = (entries) => (_, args, client) => {
  const { protocol } = client;
  if (args.count <= 2) return client.reply(array(entries().map((it) => describe(it, protocol))));
  const frames = new Map(withSubcommands(entries()).map((it) => [it.name, describe(it, protocol)]));
  const names = args.rest(2).map((_, n) => args.word(2 + n));
  client.reply(array(names.map((name) => frames.get(name) ?? nil(protocol))));
};

export const commandCount: ListingHandler = (entries) => (_command, _args, client) =>
  client.reply(integer(entries().length));

export const commandList: ListingHandler = (entries) => (_, args, client) => {
  const filter = args.count === 5 && args.word(2) === 'filterby' ? args.word(3) : '';
  if (args.count > 2 && !/^(module|aclcat|pattern)$/.test(filter)) return client.reply(SYNTAX);
  const isListed = ({ name, categories = [] }: CommandEntry): boolean =>
    filter === '' ||
    (filter === 'pattern' && matchesGlob(args.word(4), name)) ||
    (filter === 'aclcat' && categories.includes(`@${args.word(4)}`));
  const listed = withSubcommands(entries()).filter(isListed);
  client.reply(array(listed.map(({ name }) => bulk(name))));
};

/** Lists the subcommands of the command whose HELP this is. */
export const help: ListingHandler = (entries) => (_, args, client) => {
  const { name, subcommands } = entries().find((it) => it.name === args.word(0))!;
  const lines = subcommands.map((it) => it.name.slice(name.length + 1).toUpperCase()).sort();
  const heading = `${name.toUpperCase()} <subcommand> [<arg> ...]. Subcommands are:`;
  client.reply(array([heading, ...lines].map(simple)));
};
