// Reports the acknowledged writes that a new master does not have.

import type { ShardContext } from '../context.js';
import type { Handshake } from '../link/handshake.js';
import type { AcknowledgedWrites } from './acknowledged-writes.js';

export function reportLosses(
  { log, counters }: ShardContext,
  acknowledged: AcknowledgedWrites,
  before: Handshake | null,
  after: Handshake,
): void {
  const old = before?.replication;
  const { replication, runId } = after;
  if (!old || replication === null) return;
  if (replication.id === old.id) return acknowledged.capAt(replication.offset);

  if (replication.formerId === old.id) {
    const lostWrites = acknowledged.countAfter(replication.divergedAt);
    counters.lostWrites += lostWrites;
    if (lostWrites > 0)
      log.warn({ lostWrites }, 'acknowledged writes never reached the new master');
  } else if (runId !== before.runId) {
    const lostWrites = acknowledged.countAfter(-1);
    counters.lostWrites += lostWrites;
    log.warn(
      { lostWrites },
      "the master does not continue the old one's stream: it may lack far more than the writes counted here",
    );
  }
  acknowledged.forgetUpTo(Infinity);
}
