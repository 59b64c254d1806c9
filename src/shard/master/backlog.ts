// Reads a stretch of a master's replication backlog, by asking for it as a replica would.

import type { Address } from '../../io/address.js';
import { ARRAY, LF, ProtocolError } from '../../resp/bytes.js';
import { command } from '../../resp/encode.js';
import { requestsIn } from '../../resp/request-scanner.js';
import type { ShardContext } from '../context.js';
import type { Replication } from '../link/report.js';
import { hashKey } from '../request.js';
import type { Timer } from '../runtime.js';
import { openStream } from '../stream.js';
import type { StreamWindow } from './verdict.js';

const MAX_BYTES = 16 * 1024 * 1024;
const TIMEOUT_MS = 500;

export interface BacklogQuery {
  readonly master: Address;
  readonly replication: Replication;
  /**
   * A node of the shard that Sentinel already knows. For a moment the master lists the reader as a
   * replica, and Sentinel would remember a new address for ever.
   */
  readonly alias: Address;
  readonly from: number;
  readonly to: number;
}

/** A request for bytes that have left the backlog starts a full sync, so a margin is kept. */
export function isInBacklog({ replication: { backlog, offset }, from, to }: BacklogQuery): boolean {
  if (backlog === null || to - from > MAX_BYTES) return false;
  return from + 1 >= backlog.firstByte && offset - from <= backlog.size * 0.75;
}

/** Null unless `stream`, which follows offset `from`, is a whole number of commands. */
export function indexStream(stream: Buffer, from: number): StreamWindow | null {
  const lastSeen = new Map<number, number>();
  let end = 0;
  try {
    for (const args of requestsIn(stream)) {
      if (stream[end] !== ARRAY || args.start !== end) return null;
      end = args.end;
      for (let n = 1; n < args.count; n++) {
        lastSeen.set(hashKey(args.bytes, args.startOf(n), args.endOf(n)), from + end);
      }
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  return end === stream.length ? { from, lastSeen } : null;
}

/** Calls `then` once, with null when the master will not give the bytes. */
export function readBacklog(
  context: ShardContext,
  { master, replication, alias, from, to }: BacklogQuery,
  then: (window: StreamWindow | null) => void,
): Timer {
  let line = '';
  let stream: Buffer | null = null;
  let filled = 0;

  function cancel(): void {
    deadline.cancel();
    wire.close();
  }

  function finish(window: StreamWindow | null): void {
    cancel();
    then(window);
  }

  function onBytes(bytes: Buffer): void {
    let at = 0;
    while (stream === null && at < bytes.length) {
      line += String.fromCharCode(bytes[at]!);
      if (bytes[at++] !== LF) continue;
      if (!line.startsWith('+CONTINUE')) return finish(null);
      stream = Buffer.allocUnsafe(to - from);
    }
    if (stream === null) return;
    filled += bytes.copy(stream, filled, at);
    if (filled === stream.length) finish(indexStream(stream, from));
  }

  const deadline = context.runtime.after(TIMEOUT_MS, () => finish(null));
  const wire = openStream(
    context,
    master,
    command(['PSYNC', replication.id, from + 1]),
    { onBytes, onEnd: () => finish(null) },
    [['REPLCONF', 'ip-address', alias.host, 'listening-port', alias.port]],
  );
  return { cancel };
}
