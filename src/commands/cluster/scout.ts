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

export class Scout implements Prelude {
  readonly words: readonly Word[];
  readonly isOnce = false;
  private wasRefused = false;

  constructor(
    keys: readonly Buffer[],
    private readonly shard: Shard,
  ) {
    this.words = ['EXISTS', ...keys];
  }

  readonly onRefusal = (): void => void (this.wasRefused = true);

  /** If the keys have left since the scout, they may have done so before the script or after it. */
  async judge(reply: Buffer, lane: Lane, isAsking: boolean): Promise<Buffer | null> {
    const { shard, words } = this;
    if (this.wasRefused) return null;
    if (isAsking || (await askMasterRaw(shard, new Caller(0, lane), words))[0] !== ERROR)
      return reply;
    return inDoubt(shard.context.name, "the script's keys left the node just as it was sent");
  }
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
  const scout = preludes?.find((it) => it instanceof Scout);
  // Nothing that names no key is ever redirected.
  return scout === undefined ? reply : scout.judge(reply, lane, isAsking);
}
