// PipelineLimit, which says how many of one client's commands may be unanswered at once.
//
// A shared link is never paused, so the proxy must accept the reply to every command that it has
// sent, whether or not the client is reading. The limit therefore rises only as the client's
// replies prove to be small.

const INITIAL = 32;
const LARGEST = 2048;
/** The limit is chosen so that the replies to all unanswered commands add up to about this much. */
const REPLY_BYTES = 16 * 1024 * 1024;

/** Replies that are shorter than this cannot add up to REPLY_BYTES, even at the largest limit. */
export const LARGE_REPLY = REPLY_BYTES / LARGEST;

export class PipelineLimit {
  commands = INITIAL;

  /**
   * Raises the limit by one. Call this for a small reply that came while more commands were
   * waiting.
   */
  raise(): void {
    if (this.commands < LARGEST) this.commands++;
  }

  fitTo(replyBytes: number): void {
    this.commands = Math.min(this.commands + 1, Math.ceil(REPLY_BYTES / replyBytes) + 1);
  }

  /**
   * Lowers the limit after the client has been idle, since its earlier replies say little about the
   * next ones.
   */
  reset(): void {
    this.commands = Math.min(this.commands, INITIAL);
  }
}
