// Takes some of a master's keys, as bytes.

import type { Settings } from '../../config/settings.js';
import { Lines } from '../../layout/lines.js';
import { elementsOf, payloadOf, payloadsOf } from '../../resp/reply-scanner.js';
import { RECORD_KEY } from '../../shard/pass.js';
import { passNamed, Sites, SURVEY_NAME } from '../sites.js';
import type { ShardLook } from '../status/shard-look.js';

const SAMPLE_KEYS = 1000;
const STEP_KEYS = 250;
/** A table that has been emptied may give nothing for many steps. */
const MAX_STEPS = 50;
const RECORD = Buffer.from(RECORD_KEY);

/** SCAN goes by a hash that no placement shares, so its first keys are a fair sample. */
export async function sampleKeys(
  settings: Settings,
  { member, nodes }: ShardLook,
): Promise<Buffer[]> {
  const { address } = nodes[0]!;
  const { db, connectTimeoutMs } = settings.backend;
  const [sites, lines] = [new Sites(settings), new Lines()];
  try {
    const [site] = await sites.open([{ ...member, address }], passNamed(SURVEY_NAME));
    // This way to a node has a deadline, and takes a master too.
    return await lines.toReplica(site!, address, 3 * connectTimeoutMs, async (line) => {
      if (db !== 0) await line.call('SELECT', db);
      const keys: Buffer[] = [];
      let cursor = '0';
      for (let step = 0; step < MAX_STEPS && keys.length < SAMPLE_KEYS; step++) {
        const [reply] = await line.run([['SCAN', cursor, 'COUNT', STEP_KEYS]]);
        const [next, found] = elementsOf(reply!) as [Buffer, Buffer];
        keys.push(...payloadsOf(found).filter((key) => !key.equals(RECORD)));
        cursor = payloadOf(next).toString();
        if (cursor === '0') break;
      }
      return keys;
    });
  } finally {
    lines.close();
    sites.close();
  }
}
