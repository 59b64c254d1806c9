// Copies the fleet's Redis function libraries to the new shards.

import { runAndWaitForReplicas } from '../../migration/wait-for-replicas.js';
import { ERROR } from '../../resp/bytes.js';
import { payloadOf } from '../../resp/reply-scanner.js';
import { RECORD_LIBRARY } from '../../shard/link/epoch-guard.js';
import type { ReshardContext } from './reshard-context.js';

/** Resolves with null if the server has no libraries, or is too old to have any. */
async function dumpOf({
  pool,
  endpoints,
  migrationMap,
  maxWaitMs,
}: ReshardContext): Promise<Buffer | null> {
  const [list, dump] = await pool.retry(maxWaitMs, () =>
    pool.toMaster(endpoints[migrationMap.from.shardIndexes[0]!]!, async (link) => {
      const replies = await link.send([
        ['FUNCTION', 'LIST'],
        ['FUNCTION', 'DUMP'],
      ]);
      if (!replies[0]!.includes('unknown command'))
        replies.forEach((it) => link.check(it, 'FUNCTION'));
      return replies;
    }),
  );
  return list![0] === ERROR || list!.toString() === '*0\r\n' ? null : payloadOf(dump!);
}

/**
 * Copies the libraries again until they have stopped changing, and resolves with their dump.
 * `copied` is what an earlier call returned.
 */
export async function copyFunctions(
  reshardContext: ReshardContext,
  copied: Buffer | null,
): Promise<Buffer | null> {
  const { pool, endpoints, migrationMap, maxWaitMs } = reshardContext;
  const newShards = endpoints.filter(
    (_, shardIndex) => !migrationMap.from.shardIndexes.includes(shardIndex),
  );
  for (;;) {
    const dump = newShards.length === 0 ? null : await dumpOf(reshardContext);
    if (dump === null || copied?.equals(dump)) return dump;
    const restore = ['FUNCTION', 'RESTORE', (copied = dump), 'REPLACE'];
    for (const endpoint of newShards) {
      await pool.retry(maxWaitMs, () =>
        pool.toMaster(endpoint, async (link) => {
          await runAndWaitForReplicas(pool, link, [restore]);
          // A cluster stores its layout record as a library. Other shards use a key, so it is
          // removed.
          if (migrationMap.from.isCluster)
            await link.send([['FUNCTION', 'DELETE', RECORD_LIBRARY]]);
        }),
      );
    }
  }
}
