// Puts a record on a shard, and sees to it that no link from an earlier epoch is left there.
//
// A link names itself and then reads the record. So once the record is in place and CLIENT LIST shows
// no older name, nobody who routes by an older layout can ever reach that node again.

import { setTimeout as sleep } from 'node:timers/promises';
import { decodeReply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { payloadOf } from '../resp/reply-scanner.js';
import { RECORD_KEY, RECORD_LIBRARY, recordIn, recordQuestion } from '../shard/link/epoch-guard.js';
import type { AsyncLink, ShardEndpoint } from './async-link.js';
import type { AsyncLinkPool } from './async-link-pool.js';
import { linksIn, parseLinkName, type ListedLink } from '../layout/link-name.js';
import { runAndWaitForReplicas } from './wait-for-replicas.js';
import { formatRecord, parseRecord, type LayoutRecord } from '../layout/record.js';

/** How long a proxy has to leave by itself. One that has not is frozen or cut off. */
const GRACE_MS = 2000;
const POLL_MS = { first: 4, longest: 100 };
const REPLICA_MS = 500;

/** A node over its maxmemory refuses SET, except to a script that has already written. */
const INSTALL = `
local held = redis.pcall('GET', KEYS[1])
local epoch = type(held) == 'string' and string.match(held, '^{"version":%d+,"epoch":(%d+),')
if epoch and tonumber(epoch) >= tonumber(ARGV[1]) then return held end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], ARGV[2])
return ARGV[2]`;

/** Writes the record unless the node's is as new. A cluster's node cannot check that: the caller must. */
export function installCommand(record: LayoutRecord, isCluster = false): Word[] {
  const text = formatRecord(record);
  if (!isCluster) return ['EVAL', INSTALL, 1, RECORD_KEY, record.epoch, text];
  const body = `redis.register_function('${RECORD_LIBRARY}', function() end)`;
  return ['FUNCTION', 'LOAD', 'REPLACE', `#!lua name=${RECORD_LIBRARY}\n-- ${text}\n${body}`];
}

/** Should an older record overtake this one on a cluster's node, the fence notices and comes back. */
export async function install(
  pool: AsyncLinkPool,
  endpoint: ShardEndpoint,
  record: LayoutRecord,
): Promise<void> {
  const { isCluster, options } = endpoint.context;
  const select = ['SELECT', options.backend.db];
  const question = recordQuestion(isCluster);
  const replies = await pool.toMaster(endpoint, async (link) => {
    const held = isCluster ? parseRecord(recordIn(await link.call(...question)) ?? '') : null;
    const write = (held?.epoch ?? 0) < record.epoch ? [installCommand(record, isCluster)] : [];
    // Proxies put the record back on a master that lacks it.
    return runAndWaitForReplicas(pool, link, [select, ...write, question], { isRepairable: true });
  });
  const held = recordIn(decodeReply(replies.at(-1)!));
  if (held === formatRecord(record)) return;
  // A proxy that has not heard of the newer record follows it now, and its commands start again.
  endpoint.context.epochGuard?.checkRecord(held ?? '');
  throw new Error(`shard "${endpoint.context.name}" has the record of another reshard`);
}

async function kill(link: AsyncLink, links: readonly ListedLink[]): Promise<void> {
  // The error tells a proxy that its blocked command did not run. It must be sent before the kill.
  const blocked = links.filter(({ isBlocked }) => isBlocked);
  await link.send(blocked.map(({ id }) => ['CLIENT', 'UNBLOCK', id, 'ERROR']));
  await link.run(links.map(({ id }) => ['CLIENT', 'KILL', 'ID', id]));
}

class Fence {
  private readonly db: number;

  constructor(
    private readonly pool: AsyncLinkPool,
    private readonly endpoint: ShardEndpoint,
    private readonly record: LayoutRecord,
  ) {
    this.db = endpoint.context.options.backend.db;
  }

  /** Resolves with how many links it had to kill. */
  async close(isAnnouncing: boolean): Promise<number> {
    const { pool, endpoint, record } = this;
    await install(pool, endpoint, record);
    const killed = await pool.toMaster(endpoint, (link) => this.clearMaster(link, isAnnouncing));
    const replicas = endpoint.topology.kind === 'unknown' ? [] : endpoint.topology.replicas;
    const cleared = replicas
      .filter(({ isDown }) => !isDown)
      .map(({ address }) =>
        pool.toReplica(endpoint, address, REPLICA_MS, async (link) => {
          const older = this.olderIn(await link.read('CLIENT', 'LIST'));
          await kill(
            link,
            older.filter((it) => !isProbe(it)),
          );
        }),
      );
    // A replica that does not answer serves no reads either, and no write is at stake there.
    await Promise.allSettled(cleared);
    return killed;
  }

  private async clearMaster(link: AsyncLink, isAnnouncing: boolean): Promise<number> {
    const startedAt = performance.now();
    const select = ['SELECT', this.db];
    let killed = 0;
    for (let look = 0; ; look++) {
      const [, list, held] = await link.run([
        select,
        ['CLIENT', 'LIST'],
        recordQuestion(this.endpoint.context.isCluster),
      ]);
      if (recordIn(decodeReply(held!)) !== formatRecord(this.record)) {
        throw link.errorFor('its layout record was flushed or replaced');
      }
      const older = this.olderIn(payloadOf(list!).toString());
      if (older.length === 0) return killed;
      if (performance.now() - startedAt > GRACE_MS) {
        killed += older.length;
        await kill(link, older);
      } else {
        // A probe reconnects at once and so reads the record, which is how proxies hear of it.
        const isNews = (it: ListedLink): boolean =>
          isProbe(it) && ((isAnnouncing && look === 0) || it.ageSeconds > 1);
        await kill(link, older.filter(isNews));
      }
      await sleep(Math.min(POLL_MS.first * 2 ** look, POLL_MS.longest));
    }
  }

  private olderIn(clientList: string): ListedLink[] {
    return linksIn(clientList).filter(({ name }) => {
      const parsed = parseLinkName(name);
      return parsed?.db === this.db && parsed.epoch < this.record.epoch;
    });
  }
}

function isProbe({ name }: ListedLink): boolean {
  return parseLinkName(name)?.use === 'probe';
}

/**
 * Whoever needs the fence closes it, so a reshard that was killed leaves nobody waiting. Resolves with
 * how many links had to be killed. `isAnnouncing` is for the one who brings the record.
 */
export function closeFence(
  pool: AsyncLinkPool,
  endpoint: ShardEndpoint,
  record: LayoutRecord,
  isAnnouncing = false,
): Promise<number> {
  return new Fence(pool, endpoint, record).close(isAnnouncing);
}
