// Gives the new shards the fleet's function libraries.

import { runWithReceipt } from '../../layout/receipt.js';
import { ERROR } from '../../resp/bytes.js';
import { payloadOf } from '../../resp/reply-scanner.js';
import { RECORD_LIBRARY } from '../../shard/pass.js';
import type { Terrain } from './terrain.js';

/** Null when the server has no libraries, or is too old to have any. */
async function dumpOf({ lines, sites, geometry, patienceMs }: Terrain): Promise<Buffer | null> {
  const [list, dump] = await lines.persist(patienceMs, () =>
    lines.toMaster(sites[geometry.from.places[0]!]!, async (line) => {
      const replies = await line.send([
        ['FUNCTION', 'LIST'],
        ['FUNCTION', 'DUMP'],
      ]);
      if (!replies[0]!.includes('unknown command'))
        replies.forEach((it) => line.check(it, 'FUNCTION'));
      return replies;
    }),
  );
  return list![0] === ERROR || list!.toString() === '*0\r\n' ? null : payloadOf(dump!);
}

/** Goes on until what it has copied is current. `copied` is what an earlier call returned. */
export async function copyFunctions(
  terrain: Terrain,
  copied: Buffer | null,
): Promise<Buffer | null> {
  const { lines, sites, geometry, patienceMs } = terrain;
  const newcomers = sites.filter((_, place) => !geometry.from.places.includes(place));
  for (;;) {
    const dump = newcomers.length === 0 ? null : await dumpOf(terrain);
    if (dump === null || copied?.equals(dump)) return dump;
    const restore = ['FUNCTION', 'RESTORE', (copied = dump), 'REPLACE'];
    for (const site of newcomers) {
      await lines.persist(patienceMs, () =>
        lines.toMaster(site, async (line) => {
          await runWithReceipt(lines, line, [restore]);
          // A cluster's dump has its layout record, which other shards keep in a key.
          if (geometry.from.isCluster) await line.send([['FUNCTION', 'DELETE', RECORD_LIBRARY]]);
        }),
      );
    }
  }
}
