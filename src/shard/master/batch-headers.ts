// A batch header is a PUBLISH that goes ahead of a batch of writes, and names the link and the batch.
// A master replicates it and stores nothing. A replication stream that lacks a header therefore lacks
// everything that was sent behind it, whatever those commands are and whatever they would have changed.

import type { Args } from '../../resp/args.js';
import { ERROR, ZERO } from '../../resp/bytes.js';
import { command } from '../../resp/encode.js';
import { rawControlRequest, type Link } from '../link/link.js';
import { WAIT_CHANNEL } from '../link/epoch-guard.js';
import type { Request } from '../request.js';
import type { Runtime } from '../runtime.js';

/** A message is the link's id, a colon, and the batch's number in as many digits as this. */
const DIGITS = 12;
const NINE = ZERO + 9;
/** A node that has refused a header is offered the next one after this long. */
const RETRY_MS = 10_000;

/** What a closed link knows of the headers that it sent. */
export interface SentHeaders {
  readonly linkId: string;
  /** The node's reply to the last header that it answered. A refused header is in no stream. */
  readonly outcome: 'none' | 'accepted' | 'refused';
}

export class BatchHeaders implements SentHeaders {
  readonly linkId: string;
  outcome: SentHeaders['outcome'] = 'none';
  /** The number of the last header that has its reply. */
  answered = 0;
  private sent = 0;
  private lastRefused = 0;
  private retryAt = 0;
  /** One frame serves every header: its digits are counted up in place, and the link copies it. */
  private readonly request: Request;

  /** `onAnswered` is called for each header's reply, before those of its batch. */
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

  /** Returns the number of the batch that starts here, or 0 if it gets no header. */
  sendOn(link: Link): number {
    if (this.outcome === 'refused' && this.runtime.now() < this.retryAt) return 0;
    const { bytes } = this.request;
    let at = bytes.length - 3;
    while (bytes[at] === NINE) bytes[at--] = ZERO;
    bytes[at]!++;
    link.send(this.request);
    return ++this.sent;
  }

  /** The number of this write's batch, or 0 if it had no header or the header may have been refused. */
  batchOf({ batch }: Request): number {
    return batch > this.lastRefused ? batch : 0;
  }

  private noteRefusal(): void {
    this.lastRefused = this.answered;
    this.retryAt = this.runtime.now() + RETRY_MS;
  }
}

/** The link and the batch that a command in the replication stream announces, if it is a header. */
export function headerIn(args: Args): { linkId: string; batch: number } | null {
  if (args.count !== 3 || args.word(0) !== 'publish' || args.text(1) !== WAIT_CHANNEL) return null;
  const [, linkId, batch] = /^(\w+):(\d+)$/.exec(args.text(2)) ?? [];
  return linkId === undefined ? null : { linkId, batch: Number(batch) };
}
