// The fence, which writes a layout record to a shard and then makes sure that no link from an
// earlier epoch remains on it.
//
// A link sets its name and then reads the record. So once the record is in place and CLIENT LIST
// shows no name with an older epoch, no process that routes by an older layout can reach that node
// again.

import { setTimeout as sleep } from 'node:timers/promises';
import { linksIn, parseLinkName, type ListedLink } from '../layout/link-name.js';
import { formatRecord, parseRecord, type LayoutRecord } from '../layout/record.js';
import { decodeReply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { payloadOf } from '../resp/reply-scanner.js';
import { FENCE_GRACE_MS } from '../shard/fence-timing.js';
import {
  readRecordCommand,
  RECORD_KEY,
  RECORD_LIBRARY,
  recordIn,
} from '../shard/link/epoch-guard.js';
import type { AsyncLinkPool } from './async-link-pool.js';
import type { AsyncLink, ShardEndpoint } from './async-link.js';
import { runAndWaitForReplicas } from './wait-for-replicas.js';

/** Commands wait for the fence, so each poll comes after only a share of the time that it has taken so far. */
const POLL = { leastMs: 2, share: 1 / 6, longestMs: 100 };
const REPLICA_MS = 500;

/**
 * This script stores the record unless the node has one that is at least as new. It runs DEL first,
 * because a node over its maxmemory accepts SET only from a script that has already written.
 */
const INSTALL = `
local held = redis.pcall('GET', KEYS[1])
local epoch = type(held) == 'string' and string.match(held, '^{"version":%d+,"epoch":(%d+),')
if epoch and tonumber(epoch) >= tonumber(ARGV[1]) then return held end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], ARGV[2])
return ARGV[2]`;

/**
 * Returns the command that writes the record, unless the node's record is at least as new. On a
 * cluster the command cannot make that check, so the caller must.
 */
export function installCommand(record: LayoutRecord, isCluster = false): Word[] {
  const text = formatRecord(record);
  if (!isCluster) return ['EVAL', INSTALL, 1, RECORD_KEY, record.epoch, text];
  const body = `redis.register_function('${RECORD_LIBRARY}', function() end)`;
  return ['FUNCTION', 'LOAD', 'REPLACE', `#!lua name=${RECORD_LIBRARY}\n-- ${text}\n${body}`];
}

/**
 * Writes the record to a shard's master, and throws if another record is there. On a cluster, an
 * older record may still overwrite this one; the fence then notices, and is retried.
 */
export async function install(
  pool: AsyncLinkPool,
  endpoint: ShardEndpoint,
  record: LayoutRecord,
): Promise<void> {
  const { isCluster, options } = endpoint.context;
  const select = ['SELECT', options.backend.db];
  const question = readRecordCommand(isCluster);
  const replies = await pool.toMaster(endpoint, async (link) => {
    const stored = isCluster ? parseRecord(recordIn(await link.call(...question)) ?? '') : null;
    const write = (stored?.epoch ?? 0) < record.epoch ? [installCommand(record, isCluster)] : [];
    // Losing this write is repairable, because proxies put the record back on a master that lacks
    // it.
    return runAndWaitForReplicas(pool, link, [select, ...write, question], { isRepairable: true });
  });
  const stored = recordIn(decodeReply(replies.at(-1)!));
  if (stored === formatRecord(record)) return;
  // If this process had not seen the newer record, it adopts it now, and its commands are routed
  // again.
  endpoint.context.epochGuard?.checkRecord(stored ?? '');
  throw new Error(`shard "${endpoint.context.name}" has the record of another reshard`);
}

async function kill(link: AsyncLink, links: readonly ListedLink[]): Promise<void> {
  // The UNBLOCKED error tells a proxy that its blocked command did not run, so it must be sent
  // before the link is killed.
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

  /**
   * Closes the fence. Resolves with the number of links to the master that outlasted the grace
   * period and were killed.
   */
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
    // Failures are ignored: a replica that does not answer serves no reads either, and it takes no
    // writes.
    await Promise.allSettled(cleared);
    return killed;
  }

  private async clearMaster(link: AsyncLink, isAnnouncing: boolean): Promise<number> {
    const startedAt = performance.now();
    const select = ['SELECT', this.db];
    let killed = 0;
    for (let round = 0; ; round++) {
      const [, list, stored] = await link.run([
        select,
        ['CLIENT', 'LIST'],
        readRecordCommand(this.endpoint.context.isCluster),
      ]);
      if (recordIn(decodeReply(stored!)) !== formatRecord(this.record)) {
        throw link.errorFor('its layout record was flushed or replaced');
      }
      // A proxy that cannot read this record keeps reopening its probe with the old epoch. A probe that
      // opens after the older links were killed has been shown the record, so the fence does not wait for it.
      const older = this.olderIn(payloadOf(list!).toString()).filter(
        (it) => killed === 0 || !isProbe(it),
      );
      if (older.length === 0) return killed;
      if (performance.now() - startedAt > FENCE_GRACE_MS) {
        killed += older.length;
        await kill(link, older);
      } else {
        // A probe that is killed reconnects at once and reads the record, which is how its proxy
        // learns of the new epoch.
        const isProbeToNotify = (it: ListedLink): boolean =>
          isProbe(it) && ((isAnnouncing && round === 0) || it.ageSeconds > 1);
        await kill(link, older.filter(isProbeToNotify));
      }
      await sleep(
        Math.min(POLL.leastMs + (performance.now() - startedAt) * POLL.share, POLL.longestMs),
      );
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
 * Closes the fence on one shard. Any process that needs the fence closes it itself, so nobody is
 * left waiting for a reshard that was killed. The process that introduces the record passes
 * `isAnnouncing`, which notifies the proxies at once. Resolves with the number of links that had to
 * be killed.
 */
export function closeFence(
  pool: AsyncLinkPool,
  endpoint: ShardEndpoint,
  record: LayoutRecord,
  isAnnouncing = false,
): Promise<number> {
  return new Fence(pool, endpoint, record).close(isAnnouncing);
}
