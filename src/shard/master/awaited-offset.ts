// AwaitedOffset, which holds the commands that the master has answered on one link since that
// link's last offset query. The reply to the next query gives an offset that covers them all.

import type { Claim } from '../link/refusal.js';
import type { Request } from '../request.js';
import type { WriteOffsets } from '../write-offsets.js';
import type { AcknowledgedWrites } from './acknowledged-writes.js';
import type { WithheldReply } from './withheld-replies.js';

export class AwaitedOffset {
  private readonly requests: Request[] = [];
  private withheldReplies: WithheldReply[] = [];
  /** How many of the writes have already been acknowledged to their clients. */
  acknowledgedWrites = 0;

  constructor(
    private readonly writeOffsets: WriteOffsets,
    private readonly acknowledged: AcknowledgedWrites,
  ) {}

  get isAwaited(): boolean {
    return this.requests.length > 0;
  }

  add(request: Request): void {
    const { writeOffsets } = this;
    if (request.isWrite) writeOffsets.awaitingOffset.add(request, 1);
    else writeOffsets.readOrder.countAtMaster(request, 1);
    this.requests.push(request);
  }

  addWithheld(reply: WithheldReply): void {
    this.withheldReplies.push(reply);
  }

  /** The node has turned out to be in this state, so the scripts that said so were really refused. */
  confirmClaim(claim: Claim): void {
    for (const reply of this.withheldReplies) if (reply.kind === claim) reply.kind = 'refused';
  }

  /** Gives the commands their offset, which is Infinity if it cannot be known. */
  assign(offset: number): void {
    const { writeOffsets, requests } = this;
    for (let request = requests.pop(); request !== undefined; request = requests.pop()) {
      if (request.isWrite) {
        writeOffsets.awaitingOffset.add(request, -1);
        writeOffsets.record(request, offset);
      } else {
        writeOffsets.readOrder.countAtMaster(request, -1);
        writeOffsets.readOrder.noteServedByMaster(request, offset);
      }
    }
    this.acknowledged.add(offset, this.acknowledgedWrites);
    this.acknowledgedWrites = 0;
    if (this.withheldReplies.length === 0) return;
    for (const reply of this.withheldReplies) {
      reply.offset = offset;
      if (reply.kind !== 'refused') reply.kind = 'answered';
    }
    this.withheldReplies = [];
  }
}
