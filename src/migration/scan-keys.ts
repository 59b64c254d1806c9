// Lists a shard's keys, and misses none when its master changes midway.

import { elementsOf, payloadOf, payloadsOf } from '../resp/reply-scanner.js';
import { RECORD_KEY } from '../shard/link/epoch-guard.js';
import type { ShardEndpoint } from './async-link.js';
import type { AsyncLinkPool } from './async-link-pool.js';

const COUNT = 1000;
const RECORD = Buffer.from(RECORD_KEY);

export interface ScanOptions {
  readonly db: number;
  readonly match?: Buffer;
  /** How long to wait for a shard that fails. */
  readonly maxWaitMs: number;
}

/** A key may come more than once. The layout record does not come at all. */
export async function* scanKeys(
  pool: AsyncLinkPool,
  endpoint: ShardEndpoint,
  { db, match, maxWaitMs }: ScanOptions,
): AsyncGenerator<Buffer[]> {
  const options = ['COUNT', COUNT, ...(match === undefined ? [] : ['MATCH', match])];
  let cursor = '0';
  /** Names the data that the cursor belongs to: a node that has copied another has a new table. */
  let table = '';
  const step = (): Promise<Buffer> =>
    pool.retry(maxWaitMs, () =>
      pool.toMaster(endpoint, async (link) => {
        const { runId, replication } = await link.handshakeDone;
        const current = `${runId} ${replication?.id}`;
        if (current !== table) [table, cursor] = [current, '0'];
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
    // The node works on the next step meanwhile. Its failure is thrown when it is awaited, if ever.
    pending = cursor === '0' ? null : step();
    pending?.catch(() => {});
    yield payloadsOf(keys).filter((key) => key.length !== RECORD.length || !key.equals(RECORD));
  }
}
