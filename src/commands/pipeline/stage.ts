// A stage is one step that a command takes on its way from a client to its handler.

import type { Args } from '../../resp/args.js';
import type { Client, Command, Dispatch, Dispatched, ProxyContext } from '../routing/context.js';

export interface Stage {
  /**
   * Says whether this client's plain commands must pass through the stage. All other commands pass
   * through every stage. The answer is cached in `client.plainStages`, so anything that could turn
   * it to true must reset that field. A command that is not plain, a new layout, a reload and
   * another client's MONITOR all do so.
   */
  appliesToPlainCommands(client: Client, proxy: ProxyContext): boolean;
  /**
   * Answers the command, makes it wait, or calls `next`. It must also work for a client to which
   * the stage does not apply, since commands that are not plain pass every stage.
   */
  run(
    command: Command,
    args: Args,
    client: Client,
    proxy: ProxyContext,
    next: Dispatch,
  ): Dispatched;
}

/**
 * Counts a command for the metrics and the live page. A command is counted once, when it is run,
 * queued or refused by the settings, or when its keys cannot be moved.
 */
export function countCommand(
  command: Command,
  args: Args,
  client: Client,
  { sampler, router }: ProxyContext,
): void {
  command.calls++;
  if (--sampler.countdown <= 0 || args.end - args.start >= sampler.bigFrom)
    sampler.noteRequest(command, args, router, client.caller.profile.db);
}
