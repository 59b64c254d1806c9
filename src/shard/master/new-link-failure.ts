// Decides what happens when a new link to the master cannot be opened. This file does no I/O.
//
// Such a failure is no reason to hold the commands on the links that work, unless the master itself
// may be at fault.

import { error } from '../../resp/encode.js';
import { masterDown, noLink } from '../errors.js';
import type { Failure } from '../runtime.js';

export interface NewLinkFacts {
  readonly shardName: string;
  /**
   * True if a connection that was opened earlier shows that the confirmed master is still working.
   */
  readonly isMasterProven: boolean;
  readonly isProbeAnswered: boolean;
  /** How long ago the first attempt to open this link was made. */
  readonly waitedMs: number;
  readonly holdMs: number;
}

export type NewLinkDecision =
  | { readonly kind: 'hold-shard' }
  | { readonly kind: 'try-again' }
  /** Only the commands that wait for this link fail, with this reply. */
  | { readonly kind: 'fail-commands'; readonly reply: Buffer };

const NETWORK_FAILURES: readonly Failure['kind'][] = [
  'refused',
  'reset',
  'connect-timeout',
  'unreachable',
  'silent',
  'tls',
];

export function decideOnNewLink({ kind, detail }: Failure, facts: NewLinkFacts): NewLinkDecision {
  const { isMasterProven, holdMs } = facts;
  if (kind === 'unsupported') return { kind: 'fail-commands', reply: error(detail) };
  if (kind === 'full' || (kind === 'wrong-credentials' && isMasterProven))
    return { kind: 'fail-commands', reply: noLink(detail) };
  if (!isMasterProven || !facts.isProbeAnswered || !NETWORK_FAILURES.includes(kind))
    return { kind: 'hold-shard' };
  if (facts.waitedMs < holdMs) return { kind: 'try-again' };
  const cause = `no new link within ${holdMs} ms (${kind}: ${detail})`;
  return { kind: 'fail-commands', reply: masterDown(facts.shardName, cause) };
}
