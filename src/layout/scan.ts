// Lists a shard's keys, and misses none when its master changes midway.

import { elementsOf, payloadOf } from '../resp/reply-scanner.js';
import { RECORD_KEY } from '../shard/pass.js';
import type { Site } from './line.js';
import type { Lines } from './lines.js';

const COUNT = 1000;
const RECORD = Buffer.from(RECORD_KEY);

export interface ScanOptions {
  readonly db: number;
  readonly match?: Buffer;
  /** How long to wait for a shard that fails. */
  readonly patienceMs: number;
}

/** A key may come more than once. The layout record does not come at all. */
export async function* scanKeys(
  lines: Lines,
  site: Site,
  { db, match, patienceMs }: ScanOptions,
): AsyncGenerator<Buffer[]> {
  const options = ['COUNT', COUNT, ...(match === undefined ? [] : ['MATCH', match])];
  let cursor = '0';
  /** Names the data that the cursor belongs to: a node that has copied another has a new table. */
  let table = '';
  do {
    const reply = await lines.persist(patienceMs, () =>
      lines.toMaster(site, async (line) => {
        const { runId, replication } = await line.greeted;
        const current = `${runId} ${replication?.id}`;
        if (current !== table) [table, cursor] = [current, '0'];
        const replies = await line.run([
          ['SELECT', db],
          ['SCAN', cursor, ...options],
        ]);
        return replies[1]!;
      }),
    );
    const [next, keys] = elementsOf(reply) as [Buffer, Buffer];
    cursor = payloadOf(next).toString();
    yield elementsOf(keys)
      .map(payloadOf)
      .filter((key) => key.length !== RECORD.length || !key.equals(RECORD));
  } while (cursor !== '0');
}
