// How much of one client's pipeline may be under way at once.
//
// A shared link is never paused, so the reply to every command sent must be taken, whether or not its
// client reads. The window therefore opens only as replies prove to be small.

const INITIAL = 32;
const LARGEST = 2048;
/** What the replies to a full window should come to. */
const REPLY_BYTES = 16 * 1024 * 1024;

/** Shorter replies cannot fill REPLY_BYTES. */
export const LARGE_REPLY = REPLY_BYTES / LARGEST;

export class PipelineLimit {
  commands = INITIAL;

  /** For a small reply that came while more commands were waiting. */
  widen(): void {
    if (this.commands < LARGEST) this.commands++;
  }

  fitTo(replyBytes: number): void {
    this.commands = Math.min(this.commands + 1, Math.ceil(REPLY_BYTES / replyBytes) + 1);
  }

  /** After a pause, earlier replies say little of the next ones. */
  reset(): void {
    this.commands = Math.min(this.commands, INITIAL);
  }
}
