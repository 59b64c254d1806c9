// Takes some of a master's keys, as bytes.

import type { Settings } from '../../config/settings.js';
import { AsyncLinkPool } from '../../migration/async-link-pool.js';
import { elementsOf, payloadOf, payloadsOf } from '../../resp/reply-scanner.js';
import { RECORD_KEY } from '../../shard/link/epoch-guard.js';
import { passNamed, ShardEndpoints, SURVEY_NAME } from '../shard-endpoints.js';
import type { ShardSnapshot } from '../status/shard-snapshot.js';

const SAMPLE_KEYS = 1000;
const STEP_KEYS = 250;
/** A table that has been emptied may give nothing for many steps. */
const MAX_STEPS = 50;
const RECORD = Buffer.from(RECORD_KEY);

/** SCAN goes by a hash that no placement shares, so its first keys are a fair sample. */
export async function sampleKeys(
  settings: Settings,
  { member, nodes }: ShardSnapshot,
): Promise<Buffer[]> {
  const { address } = nodes[0]!;
  const { db, connectTimeoutMs } = settings.backend;
  const [endpoints, pool] = [new ShardEndpoints(settings), new AsyncLinkPool()];
  try {
    const [endpoint] = await endpoints.open([{ ...member, address }], passNamed(SURVEY_NAME));
    // This way to a node has a deadline, and takes a master too.
    return await pool.toReplica(endpoint!, address, 3 * connectTimeoutMs, async (link) => {
      if (db !== 0) await link.call('SELECT', db);
      const keys: Buffer[] = [];
      let cursor = '0';
      for (let step = 0; step < MAX_STEPS && keys.length < SAMPLE_KEYS; step++) {
        const [reply] = await link.run([['SCAN', cursor, 'COUNT', STEP_KEYS]]);
        const [next, found] = elementsOf(reply!) as [Buffer, Buffer];
        keys.push(...payloadsOf(found).filter((key) => !key.equals(RECORD)));
        cursor = payloadOf(next).toString();
        if (cursor === '0') break;
      }
      return keys;
    });
  } finally {
    pool.close();
    endpoints.close();
  }
}
