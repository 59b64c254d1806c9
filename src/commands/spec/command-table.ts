// CommandTable, which finds the command that a request names.

import type { Args } from '../../resp/args.js';
import type { CommandEntry } from './command-entry.js';
import type { CommandSpec } from './command-spec.js';
import { unknownCommand, unknownSubcommand, wrongArity } from './errors.js';
import { NameMap } from './name-map.js';
import { OWN_ENTRIES } from './proxy-commands.js';

interface Node<Command> {
  readonly command: Command;
  readonly subcommands: NameMap<Command> | null;
}

/** Adds the commands that the proxy answers itself, which an older server may not list. */
function withOwn(entries: readonly CommandEntry[], own: readonly CommandEntry[]): CommandEntry[] {
  const merged = new Map(entries.map((entry) => [entry.name, entry]));
  for (const entry of own) {
    const known = merged.get(entry.name) ?? entry;
    merged.set(entry.name, {
      ...known,
      subcommands: withOwn(known.subcommands, entry.subcommands),
    });
  }
  return [...merged.values()];
}

export class CommandTable<Command extends CommandSpec = CommandSpec> {
  /** Every command and every subcommand. */
  readonly commands: Command[] = [];
  private readonly nodes: NameMap<Node<Command>>;

  constructor(
    entries: readonly CommandEntry[],
    commandOf: (entry: CommandEntry) => Command,
    ownEntries = OWN_ENTRIES,
  ) {
    const add = (entry: CommandEntry): Command => {
      this.commands.push(commandOf(entry));
      return this.commands.at(-1)!;
    };
    const nodeOf = (entry: CommandEntry): Node<Command> => {
      const byName = entry.subcommands.map((it) => [it.name.split('|')[1]!, add(it)] as const);
      return {
        command: add(entry),
        subcommands: byName.length > 0 ? new NameMap(new Map(byName)) : null,
      };
    };
    const all = withOwn(entries, ownEntries);
    this.nodes = new NameMap(new Map(all.map((entry) => [entry.name, nodeOf(entry)])));
  }

  /**
   * Returns undefined if there is no such command, or if the number of arguments is wrong for it.
   */
  find(args: Args): Command | undefined {
    const command = this.named(args);
    if (command === undefined) return undefined;
    const { arity } = command;
    return (arity >= 0 ? args.count === arity : args.count >= -arity) ? command : undefined;
  }

  /** Returns the error for a request for which `find` gave no command. */
  explain(args: Args): Buffer {
    const command = this.named(args);
    if (command !== undefined) return wrongArity(command.entry.spelling ?? command.entry.name);
    const isKnown = this.nodes.get(args.bytes, args.startOf(0), args.endOf(0)) !== undefined;
    return isKnown ? unknownSubcommand(args) : unknownCommand(args);
  }

  /** Returns the command that a request names, whatever its number of arguments. */
  named(args: Args): Command | undefined {
    const node = this.nodes.get(args.bytes, args.startOf(0), args.endOf(0));
    if (node === undefined || node.subcommands === null || args.count < 2) return node?.command;
    return node.subcommands.get(args.bytes, args.startOf(1), args.endOf(1));
  }
}
