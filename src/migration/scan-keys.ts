// Scans a shard's keys, and misses none even if the master changes during the scan.

import { elementsOf, payloadOf, payloadsOf } from '../resp/reply-scanner.js';
import { RECORD_KEY } from '../shard/link/epoch-guard.js';
import type { ShardEndpoint } from './async-link.js';
import type { AsyncLinkPool } from './async-link-pool.js';

const COUNT = 1000;
const RECORD = Buffer.from(RECORD_KEY);

export interface ScanOptions {
  readonly db: number;
  readonly match?: Buffer;
  /** How long to keep retrying a shard that fails. */
  readonly maxWaitMs: number;
}

/** Yields the keys in batches. A key may appear more than once. The layout record is left out. */
export async function* scanKeys(
  pool: AsyncLinkPool,
  endpoint: ShardEndpoint,
  { db, match, maxWaitMs }: ScanOptions,
): AsyncGenerator<Buffer[]> {
  const options = ['COUNT', COUNT, ...(match === undefined ? [] : ['MATCH', match])];
  let cursor = '0';
  /**
   * Identifies the data set that the cursor belongs to. A cursor is not valid on another process,
   * or on a node that has since synced from another, so the scan then starts again.
   */
  let dataSetId = '';
  const step = (): Promise<Buffer> =>
    pool.retry(maxWaitMs, () =>
      pool.toMaster(endpoint, async (link) => {
        const { runId, replication } = await link.handshakeDone;
        const current = `${runId} ${replication?.id}`;
        if (current !== dataSetId) [dataSetId, cursor] = [current, '0'];
        const replies = await link.run([
          ['SELECT', db],
          ['SCAN', cursor, ...options],
        ]);
        return replies[1]!;
      }),
    );
  for (let pending: Promise<Buffer> | null = step(); pending !== null;) {
    const [next, keys] = elementsOf(await pending) as [Buffer, Buffer];
    cursor = payloadOf(next).toString();
    // The next SCAN runs while the caller handles this batch. If it fails, the error is thrown only
    // when it is awaited, which may be never.
    pending = cursor === '0' ? null : step();
    pending?.catch(() => {});
    yield payloadsOf(keys).filter((key) => key.length !== RECORD.length || !key.equals(RECORD));
  }
}
