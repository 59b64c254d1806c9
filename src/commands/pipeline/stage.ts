// A stage is one step that a command takes on its way from a client to its handler.

import type { Args } from '../../resp/args.js';
import type { Client, Command, Dispatch, Dispatched, ProxyContext } from '../routing/context.js';

export interface Stage {
  /**
   * Says whether this client's plain commands must pass through the stage. All other commands pass
   * through every stage. The answer is kept in `client.plainStages`, so whatever could turn it to true
   * must reset that. A command that is not plain, a new layout and a reload all do.
   */
  appliesToPlainCommands(client: Client, proxy: ProxyContext): boolean;
  /** Answers the command, makes it wait, or calls `next`. It must also be right when it does not apply. */
  run(
    command: Command,
    args: Args,
    client: Client,
    proxy: ProxyContext,
    next: Dispatch,
  ): Dispatched;
}

/** Counts a command for the metrics and the page. Every command that is accepted is counted once. */
export function countCommand(
  command: Command,
  args: Args,
  { sampler, router }: ProxyContext,
): void {
  command.calls++;
  if (--sampler.countdown <= 0 || args.end - args.start >= sampler.bigFrom)
    sampler.noteRequest(command, args, router);
}
