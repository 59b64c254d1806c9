// Indexes a range of the replication stream by the batch headers and the keys that occur in it.
// This file does no I/O.

import { ARRAY, ProtocolError } from '../../resp/bytes.js';
import { requestsIn } from '../../resp/request-scanner.js';
import { hashKey } from '../request.js';
import { headerIn } from './batch-headers.js';

export interface BacklogIndex {
  /** The offset just before the first byte of the range. */
  readonly from: number;
  /** For each link id, the highest batch number whose header is in the range. */
  readonly lastBatch: ReadonlyMap<string, number>;
  /**
   * For the hash of each command argument in the range, the offset at which it last occurs. Every
   * argument is indexed, since any of them may be a key.
   */
  readonly lastSeen: ReadonlyMap<number, number>;
}

/**
 * Indexes `stream`, which holds the bytes after offset `from`. Returns null unless it consists of
 * whole commands.
 */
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
