// Writes docs/commands.md from the command table.

import { commandTableOf } from '../../../src/commands/pipeline/route-choice.js';
import type { Command } from '../../../src/commands/routing/context.js';
import { BUNDLED_ENTRIES } from '../../../src/commands/spec/bundled-commands.js';

const INTRODUCTION = `
# Commands

This page says where the proxy sends each Redis command. [Compatibility](compatibility.md) explains
how the result differs from one plain Redis.

- A replica may serve the commands in **bold**. No other command goes to a replica.
- A _link_ is a connection from the proxy to a node. Most commands use a link that clients share. A
  [dedicated link](glossary.md) is one that a single client has to itself for a while.
- The lists come from the command table that is bundled with Keelway. A running proxy also asks the
  masters for their own tables with \`COMMAND\`, and routes newer commands and module commands by
  the keys that those tables declare.
`;

/**
 * The page leaves out the first words of an HTTP request, and container commands, which do nothing
 * without a subcommand.
 */
function isHidden({ entry: { name, subcommands, arity } }: Command): boolean {
  return name === 'post' || name === 'host:' || (subcommands.length > 0 && arity !== -1);
}

function labelOf({ entry, access, refusal }: Command): string {
  const label = `\`${entry.name.replace('|', ' ').toUpperCase()}\``;
  return access === 'read' && refusal === null ? `**${label}**` : label;
}

export function commandsPage(): string {
  const { commands } = commandTableOf(BUNDLED_ENTRIES, { allow: [], deny: [] });
  const shown = commands
    .filter((command) => !isHidden(command))
    .sort((a, b) => (a.entry.name < b.entry.name ? -1 : 1));
  const sections = [...new Set(shown.map(({ summary }) => summary))].sort().map((summary) => {
    const labels = shown.filter((command) => command.summary === summary).map(labelOf);
    return `## ${summary}\n\n${labels.join(', ')}\n`;
  });
  return [INTRODUCTION, ...sections].join('\n');
}
