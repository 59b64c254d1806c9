// Tells a script that was redirected from one that ran and then returned a redirect's words, which
// must not run again. A harmless command on the same keys goes just ahead of it.

import { askMasterRaw } from '../../shard/ask.js';
import { redirectIn } from '../../shard/link/redirect.js';
import { ERROR } from '../../resp/bytes.js';
import type { Word } from '../../resp/encode.js';
import { Caller, type Prelude } from '../../shard/request.js';
import type { Shard } from '../../shard/shard.js';
import type { Lane } from '../../shard/lane.js';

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

  /** The slot may have begun to move between the scout and its script; then it is still moving. */
  async confirms(lane: Lane, isAsking: boolean): Promise<boolean> {
    if (this.wasRefused || isAsking) return this.wasRefused;
    return (await askMasterRaw(this.shard, new Caller(0, lane), this.words))[0] === ERROR;
  }
}

interface Sent {
  readonly keyHashes: readonly number[] | null;
  readonly preludes?: readonly Prelude[] | null;
}

/** For the reply to a command on its own. A transaction's reply is always the node's. */
export async function isRedirected(
  reply: Buffer,
  { keyHashes, preludes }: Sent,
  lane: Lane,
  isAsking = false,
): Promise<boolean> {
  if (redirectIn(reply) === null) return false;
  if (keyHashes !== null) return true;
  // Nothing that names no key is ever redirected.
  return preludes?.find((it) => it instanceof Scout)?.confirms(lane, isAsking) ?? false;
}
