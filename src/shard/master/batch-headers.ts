// Sends batch headers, and recognises them in the replication stream.
//
// A batch header is a PUBLISH that goes ahead of a batch of writes, and names the link and the
// batch. A master replicates it and stores nothing. So a replication stream that lacks a header
// also lacks every command that was sent after it, whatever those commands would have changed.

import type { Args } from '../../resp/args.js';
import { ERROR, ZERO } from '../../resp/bytes.js';
import { command } from '../../resp/encode.js';
import { rawControlRequest, type Link } from '../link/link.js';
import { WAIT_CHANNEL } from '../link/epoch-guard.js';
import type { Request } from '../request.js';
import type { Runtime } from '../runtime.js';

/**
 * A header's message is the link's id, a colon, and the batch number padded to this many digits.
 */
const DIGITS = 12;
const NINE = ZERO + 9;
/** After a node has refused a header, the link sends none for this long. */
const RETRY_MS = 10_000;

/** What a closed link knows of the headers that it sent. */
export interface SentHeaders {
  readonly linkId: string;
  /** How the node answered the last header that got a reply. A refused header is not replicated. */
  readonly outcome: 'none' | 'accepted' | 'refused';
}

export class BatchHeaders implements SentHeaders {
  readonly linkId: string;
  outcome: SentHeaders['outcome'] = 'none';
  /** The number of the last header that has been answered. */
  answered = 0;
  private sent = 0;
  private lastRefused = 0;
  private retryAt = 0;
  /**
   * One request serves for every header. Its batch number is incremented in place, which is safe
   * because the link copies the frame when it sends it.
   */
  private readonly request: Request;

  /**
   * `onAnswered` is called for each header's reply, which comes before the replies of its batch.
   */
  constructor(
    private readonly runtime: Runtime,
    onAnswered: () => void,
  ) {
    this.linkId = Math.floor(runtime.random() * 2 ** 50).toString(32);
    const frame = command(['PUBLISH', WAIT_CHANNEL, `${this.linkId}:${'0'.repeat(DIGITS)}`]);
    this.request = rawControlRequest(frame, (_, bytes, start) => {
      this.answered++;
      this.outcome = bytes[start] === ERROR ? 'refused' : 'accepted';
      if (this.outcome === 'refused') this.noteRefusal();
      onAnswered();
    });
  }

  /** Sends the header of a new batch. Returns the batch's number, or 0 if no header was sent. */
  sendOn(link: Link): number {
    if (this.outcome === 'refused' && this.runtime.now() < this.retryAt) return 0;
    const { bytes } = this.request;
    let at = bytes.length - 3;
    while (bytes[at] === NINE) bytes[at--] = ZERO;
    bytes[at]!++;
    link.send(this.request);
    return ++this.sent;
  }

  /**
   * Returns a write's batch number, or 0 if it had no header or the header may have been refused.
   */
  batchOf({ batch }: Request): number {
    return batch > this.lastRefused ? batch : 0;
  }

  private noteRefusal(): void {
    this.lastRefused = this.answered;
    this.retryAt = this.runtime.now() + RETRY_MS;
  }
}

/**
 * Parses a command from the replication stream as a batch header. Returns null if it is not one.
 */
export function headerIn(args: Args): { linkId: string; batch: number } | null {
  if (args.count !== 3 || args.word(0) !== 'publish' || args.text(1) !== WAIT_CHANNEL) return null;
  const [, linkId, batch] = /^(\w+):(\d+)$/.exec(args.text(2)) ?? [];
  return linkId === undefined ? null : { linkId, batch: Number(batch) };
}
