// Indexes a stretch of the replication stream by the batch headers and the keys in it. No I/O.

import { ARRAY, ProtocolError } from '../../resp/bytes.js';
import { requestsIn } from '../../resp/request-scanner.js';
import { hashKey } from '../request.js';
import { headerIn } from './batch-headers.js';

export interface BacklogIndex {
  /** The offset that the stretch follows. */
  readonly from: number;
  /** By link id: the highest batch whose header is in the stretch. */
  readonly lastBatch: ReadonlyMap<string, number>;
  /** By the hash of each word in the stretch: the offset at which it last occurs. */
  readonly lastSeen: ReadonlyMap<number, number>;
}

/** Null unless `stream`, which follows offset `from`, is a whole number of commands. */
export function indexStream(stream: Buffer, from: number): BacklogIndex | null {
  const lastBatch = new Map<string, number>();
  const lastSeen = new Map<number, number>();
  let end = 0;
  try {
    for (const args of requestsIn(stream)) {
      if (stream[end] !== ARRAY || args.start !== end) return null;
      end = args.end;
      const header = headerIn(args);
      if (header !== null) lastBatch.set(header.linkId, header.batch);
      for (let n = 1; n < args.count; n++) {
        lastSeen.set(hashKey(args.bytes, args.startOf(n), args.endOf(n)), from + end);
      }
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  return end === stream.length ? { from, lastBatch, lastSeen } : null;
}
