// Tells a script that was redirected from one that ran and then returned a redirect's words, which
// must not run again. A harmless command on the same keys goes just ahead of it.

import { ERROR } from '../../resp/bytes.js';
import type { Word } from '../../resp/encode.js';
import { askMasterRaw } from '../../shard/ask.js';
import { inDoubt } from '../../shard/errors.js';
import type { Lane } from '../../shard/lane.js';
import { redirectIn } from '../../shard/link/redirect.js';
import { Caller, type Prelude } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';

class Scout implements Prelude {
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

  /** If the keys have left since the scout, they may have done so before the script or after it. */
  async judge(reply: Buffer, lane: Lane, isAsking: boolean): Promise<Buffer> {
    const { shard, words } = this;
    if (isAsking) return reply;
    const now = await askMasterRaw(shard, new Caller(0, lane), words);
    if (now[0] !== ERROR && shard.masterId === this.masterId) return reply;
    return inDoubt(shard.context.name, "the script's keys left the node just as it was sent");
  }
}

/**
 * A planned failover pauses writes, and redirects them once it is over. So a script that may write also
 * gets a scout that is paused with it. The first scout serves a backend user who may not run EVAL.
 */
export function scoutsFor(keys: readonly Buffer[], shard: Shard, mayWrite: boolean): Prelude[] {
  const scouts = [new Scout(['EXISTS', ...keys], shard)];
  if (mayWrite) scouts.push(new Scout(['EVAL', 'return 0', keys.length, ...keys], shard));
  return scouts;
}

interface Sent {
  readonly keyHashes: readonly number[] | null;
  readonly preludes?: readonly Prelude[] | null;
}

/**
 * What a command on its own is to be answered with, or null when it was redirected. A transaction
 * needs no such care: its reply is always the node's.
 */
export async function finalReply(
  reply: Buffer,
  { keyHashes, preludes }: Sent,
  lane: Lane,
  isAsking = false,
): Promise<Buffer | null> {
  if (redirectIn(reply) === null) return reply;
  if (keyHashes !== null) return null;
  const scouts = preludes?.filter((it) => it instanceof Scout) ?? [];
  if (scouts.some(({ wasRedirected }) => wasRedirected)) return null;
  // Nothing that names no key is ever redirected.
  return scouts[0]?.judge(reply, lane, isAsking) ?? reply;
}
