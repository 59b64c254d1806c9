// Tells from one of the proxy's own error replies whether it refused a command, and describes that
// refusal for the metrics and the live page.

import type { Client } from '../commands/routing/context.js';
import { keyPositionsOf } from '../commands/spec/key-positions.js';
import { readableKey } from '../io/format-text.js';
import type { Args } from '../resp/args.js';
import type { Refusal, RefusalReason } from '../stats/refusal-tally.js';

/**
 * A transaction is counted at the command that was refused, and not again at its EXEC. The one
 * EXECABORT below is for a user who may not run EXEC itself.
 */
const REASONS: readonly (readonly [RegExp, RefusalReason])[] = [
  [/^CROSSSLOT /, 'crossslot'],
  [/^(EXECABORT Transaction discarded because of: )?NOPERM /, 'noperm'],
  [/^ERR '[^']*' (is not supported|is refused|concerns one node)/, 'unsupported'],
  [/^ERR unknown (sub)?command /, 'unknown_command'],
];
const TELLING_BYTES = 128;
const SEPARATOR = /[:./|]/;
const MAX_PREFIX_BYTES = 32;

/** Returns the key's text up to and including its first separator, unless that is the whole key. */
function prefixOf(key: Buffer): string {
  const length = key.toString('latin1', 0, MAX_PREFIX_BYTES).search(SEPARATOR) + 1;
  return length < key.length ? readableKey(key.subarray(0, length)) : '';
}

/** `args` is the client's latest request. Returns null if the error is not a refusal. */
export function refusalIn(
  reply: Buffer,
  args: Args,
  { lastCommand, transaction, user }: Client,
  wantsPrefix: boolean,
): Refusal | null {
  if (user === null) return null;
  const text = reply.toString('latin1', 1, TELLING_BYTES);
  const [, reason] = REASONS.find(([pattern]) => pattern.test(text)) ?? [];
  if (reason === undefined) return null;
  // The name of an unknown command is not kept, since it may be any text, even a password.
  if (lastCommand === null) return { reason, command: 'unknown', prefix: '' };
  const keys = wantsPrefix ? keyPositionsOf(lastCommand, args).keys : null;
  // Some scripts pass an empty prefix as their first key.
  const firstKey = keys?.find((at) => args.endOf(at) > args.startOf(at));
  return {
    reason: reason === 'crossslot' && transaction !== null ? 'crossslot_in_multi' : reason,
    command: lastCommand.entry.name,
    prefix: firstKey === undefined ? '' : prefixOf(args.slice(firstKey)),
  };
}
