// The redirect check for scripts in a cluster. A script can run and then return an error that reads
// like a redirect, and such a script must not be sent again. To tell the two cases apart, a
// harmless command on the same keys is sent just ahead of the script.

import { ERROR } from '../../resp/bytes.js';
import type { Word } from '../../resp/encode.js';
import { askMasterRaw } from '../../shard/send-and-await.js';
import { inDoubt } from '../../shard/errors.js';
import type { LinkProfile } from '../../shard/link/link-profile.js';
import { redirectIn } from '../../shard/link/redirect.js';
import { Caller, type LeadingCommand } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';

class ScriptRedirectCheck implements LeadingCommand {
  readonly isOnce = false;
  wasRedirected = false;
  private readonly masterId: string;

  constructor(
    readonly words: readonly Word[],
    private readonly shard: Shard,
  ) {
    this.masterId = shard.masterId;
  }

  readonly onRefusal = (reply: Buffer): void => {
    this.wasRedirected = redirectIn(reply) !== null;
  };

  /**
   * Gives the reply for a script whose check was not redirected, by repeating the check. If the
   * keys have left the node since, they may have done so before or after the script, which is then
   * in doubt.
   */
  async finalReplyOf(reply: Buffer, profile: LinkProfile, isAsking: boolean): Promise<Buffer> {
    const { shard, words } = this;
    if (isAsking) return reply;
    const now = await askMasterRaw(shard, new Caller(0, profile), words);
    if (now[0] !== ERROR && shard.masterId === this.masterId) return reply;
    return inDoubt(shard.context.name, "the script's keys left the node just as it was sent");
  }
}

/**
 * Makes the checks that go ahead of a script. A planned failover pauses writes and redirects them
 * when it ends, so a script that may write also gets an EVAL, which is paused with it. The EXISTS
 * is still needed for a backend user who may not run EVAL.
 */
export function redirectChecksFor(
  keys: readonly Buffer[],
  shard: Shard,
  mayWrite: boolean,
): LeadingCommand[] {
  const checks = [new ScriptRedirectCheck(['EXISTS', ...keys], shard)];
  if (mayWrite)
    checks.push(new ScriptRedirectCheck(['EVAL', 'return 0', keys.length, ...keys], shard));
  return checks;
}

interface Sent {
  readonly keyHashes: readonly number[] | null;
  readonly leadingCommands?: readonly LeadingCommand[] | null;
}

/**
 * Takes a reply that reads as a redirect. Resolves with null if the command did not run. If it is a
 * script that ran, or may have run, resolves with the reply for the client. A transaction needs no such
 * check, since the reply to EXEC is always the node's own.
 */
export async function replyIfScriptRan(
  reply: Buffer,
  { keyHashes, leadingCommands }: Sent,
  profile: LinkProfile,
  isAsking = false,
): Promise<Buffer | null> {
  if (keyHashes !== null) return null;
  const checks = leadingCommands?.filter((it) => it instanceof ScriptRedirectCheck) ?? [];
  if (checks.some(({ wasRedirected }) => wasRedirected)) return null;
  // A command without checks names no key, so it cannot have been redirected and the reply is its
  // own.
  return checks[0]?.finalReplyOf(reply, profile, isAsking) ?? reply;
}
