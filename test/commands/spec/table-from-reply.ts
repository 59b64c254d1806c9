// Builds a command table from a reply to COMMAND.

import { commandTableOf } from '../../../src/commands/pipeline/route-choice.js';
import { entriesInCommandReply } from '../../../src/commands/spec/command-reply.js';
import { keyPositionsOf } from '../../../src/commands/spec/key-positions.js';
import { command } from '../../../src/resp/encode.js';
import { argsOf } from '../../../src/resp/request-scanner.js';

/** Returns a function that looks up a command line, and gives its entry and its keys. */
export function tableOf(reply: unknown[]) {
  const table = commandTableOf(entriesInCommandReply(reply), { allow: [], deny: [] });
  return (line: string) => {
    const args = argsOf(command(line.split(' ')));
    const found = table.find(args);
    return { found, keys: keyPositionsOf(found, args).keys?.map((at) => args.text(at)) };
  };
}
