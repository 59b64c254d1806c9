// Builds a command table from a reply to COMMAND.

import { entriesInCommandReply } from '../../../src/commands/spec/command-reply.js';
import { CommandTable } from '../../../src/commands/spec/command-table.js';
import { keyPositionsOf } from '../../../src/commands/routing/whole-command.js';
import { command } from '../../../src/resp/encode.js';
import { argsOf } from '../../../src/resp/request-scanner.js';

/** Returns a function that looks up a command line, and gives its entry and its keys. */
export function tableOf(reply: unknown[]) {
  const table = new CommandTable(entriesInCommandReply(reply), { allow: [], deny: [] });
  return (line: string) => {
    const args = argsOf(command(line.split(' ')));
    const found = table.find(args);
    return { found, keys: keyPositionsOf(found, args).keys?.map((at) => args.text(at)) };
  };
}
