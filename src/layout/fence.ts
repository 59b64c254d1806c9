// Puts a record on a shard, and sees to it that no link from an earlier epoch is left there.
//
// A link names itself and then reads the record. So once the record is in place and CLIENT LIST shows
// no older name, nobody who routes by an older layout can ever reach that node again.

import { setTimeout as sleep } from 'node:timers/promises';
import { decodeReply } from '../resp/decode.js';
import type { Word } from '../resp/encode.js';
import { payloadOf } from '../resp/reply-scanner.js';
import { RECORD_KEY, RECORD_LIBRARY, recordIn, recordQuestion } from '../shard/pass.js';
import type { Line, Site } from './line.js';
import type { Lines } from './lines.js';
import { linksIn, parseLinkName, type ListedLink } from './link-name.js';
import { runWithReceipt } from './receipt.js';
import { formatRecord, parseRecord, type LayoutRecord } from './record.js';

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
export async function install(lines: Lines, site: Site, record: LayoutRecord): Promise<void> {
  const { isCluster, options } = site.context;
  const select = ['SELECT', options.backend.db];
  const question = recordQuestion(isCluster);
  const replies = await lines.toMaster(site, async (line) => {
    const held = isCluster ? parseRecord(recordIn(await line.call(...question)) ?? '') : null;
    const write = (held?.epoch ?? 0) < record.epoch ? [installCommand(record, isCluster)] : [];
    // Proxies put the record back on a master that lacks it.
    return runWithReceipt(lines, line, [select, ...write, question], { isRepairable: true });
  });
  const held = recordIn(decodeReply(replies.at(-1)!));
  if (held === formatRecord(record)) return;
  // A proxy that has not heard of the newer record follows it now, and its commands start again.
  site.context.pass?.objectionTo(held ?? '');
  throw new Error(`shard "${site.context.name}" has the record of another reshard`);
}

async function kill(line: Line, links: readonly ListedLink[]): Promise<void> {
  // The error tells a proxy that its blocked command did not run. It must be sent before the kill.
  const blocked = links.filter(({ isBlocked }) => isBlocked);
  await line.send(blocked.map(({ id }) => ['CLIENT', 'UNBLOCK', id, 'ERROR']));
  await line.run(links.map(({ id }) => ['CLIENT', 'KILL', 'ID', id]));
}

class Fence {
  private readonly db: number;

  constructor(
    private readonly lines: Lines,
    private readonly site: Site,
    private readonly record: LayoutRecord,
  ) {
    this.db = site.context.options.backend.db;
  }

  /** Resolves with how many links it had to kill. */
  async close(isAnnouncing: boolean): Promise<number> {
    const { lines, site, record } = this;
    await install(lines, site, record);
    const killed = await lines.toMaster(site, (line) => this.clearMaster(line, isAnnouncing));
    const replicas = site.topology.kind === 'unknown' ? [] : site.topology.replicas;
    const cleared = replicas
      .filter(({ isDown }) => !isDown)
      .map(({ address }) =>
        lines.toReplica(site, address, REPLICA_MS, async (line) => {
          const older = this.olderIn(await line.read('CLIENT', 'LIST'));
          await kill(
            line,
            older.filter((it) => !isProbe(it)),
          );
        }),
      );
    // A replica that does not answer serves no reads either, and no write is at stake there.
    await Promise.allSettled(cleared);
    return killed;
  }

  private async clearMaster(line: Line, isAnnouncing: boolean): Promise<number> {
    const startedAt = performance.now();
    const select = ['SELECT', this.db];
    let killed = 0;
    for (let look = 0; ; look++) {
      const [, list, held] = await line.run([
        select,
        ['CLIENT', 'LIST'],
        recordQuestion(this.site.context.isCluster),
      ]);
      if (recordIn(decodeReply(held!)) !== formatRecord(this.record)) {
        throw line.errorFor('its layout record was flushed or replaced');
      }
      const older = this.olderIn(payloadOf(list!).toString());
      if (older.length === 0) return killed;
      if (performance.now() - startedAt > GRACE_MS) {
        killed += older.length;
        await kill(line, older);
      } else {
        // A probe reconnects at once and so reads the record, which is how proxies hear of it.
        const isNews = (it: ListedLink): boolean =>
          isProbe(it) && ((isAnnouncing && look === 0) || it.ageSeconds > 1);
        await kill(line, older.filter(isNews));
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
  lines: Lines,
  site: Site,
  record: LayoutRecord,
  isAnnouncing = false,
): Promise<number> {
  return new Fence(lines, site, record).close(isAnnouncing);
}
