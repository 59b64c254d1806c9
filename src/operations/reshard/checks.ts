// The reasons to refuse a move before it starts. Each check throws its own.

import { dumpCommand, parcelsIn } from '../../layout/courier.js';
import type { Commands } from '../../layout/line.js';
import {
  disagreeing,
  isUnfollowing,
  linksIn,
  NO_SHARE,
  parseLinkName,
  sharesOf,
} from '../../layout/link-name.js';
import { argumentLimitOf, DEFAULT_LIMIT, OversizeError } from '../../layout/oversize.js';
import { countAt } from '../../resp/reply-scanner.js';
import { runWithReceipt } from '../../layout/receipt.js';
import { EMPTY_RESTORE, isOutOfMemory } from '../../shard/empty-writes.js';
import { redirectIn } from '../../shard/link/redirect.js';
import { ANY_TYPE, bytesOf, type Census, type Flow } from './census.js';
import { SURVEY_NAME } from '../sites.js';
import { askMasterAt, databasesOf, forEachShard, infoOf, nameAt, type Terrain } from './terrain.js';
import { count, quote, size } from '../../wording.js';

/** Expiries are carried as times of day. */
const MAX_CLOCK_GAP_MS = 2000;
/** Scripts may leave a few keys astray. More than this points to a wrong file. */
const MAX_STRAY_SHARE = 0.05;
const TRIAL_KEY = '__keelway__:trial';

/** One harmless use of each command that a move cannot do without. */
const TRIALS: Commands = [
  ['CLIENT', 'SETNAME', SURVEY_NAME],
  ['CLIENT', 'KILL', 'ID', Number.MAX_SAFE_INTEGER],
  ['CLIENT', 'UNBLOCK', Number.MAX_SAFE_INTEGER],
  ['EVAL', 'return 1', 0],
  ['SET', TRIAL_KEY, '', 'XX'],
  ...['GET', 'DUMP', 'PTTL', 'DEL', 'UNLINK', 'WATCH'].map((name) => [name, TRIAL_KEY]),
  ...['UNWATCH', 'MULTI', 'EXEC', 'PING', 'ROLE'].map((name) => [name]),
];

/** Every connected proxy must be able to follow the move, and start from the same layout. */
export async function checkProxies(terrain: Terrain, epoch: number): Promise<void> {
  const shares = sharesOf(terrain.geometry.from);
  const { db } = terrain.sites[0]!.context.options.backend;
  await forEachShard(terrain, async (place) => {
    const links = linksIn(await askMasterAt(terrain, place, (line) => line.read('CLIENT', 'LIST')));
    const refuse = (address: string | undefined, what: string): void => {
      if (address === undefined) return;
      throw new Error(`the proxy at ${address}, on shard "${nameAt(terrain, place)}", ${what}`);
    };
    refuse(
      links.find(isUnfollowing)?.address,
      'cannot follow a move: upgrade it, or let its backend user read the layout record',
    );
    refuse(
      disagreeing(links, { db, epoch, share: shares.get(place) ?? NO_SHARE })[0]?.address,
      'places keys otherwise than --config does; until the move starts, every proxy needs the old layout',
    );
    refuse(
      links.find(({ name }) => db === 0 && (parseLinkName(name)?.db ?? 0) !== 0)?.address,
      'has its own backend.db, and this move would take that database along',
    );
  });
}

/** What a move into or out of a cluster needs beside the rest. */
export async function checkCluster(terrain: Terrain): Promise<void> {
  const { members, to } = terrain.geometry;
  await forEachShard(terrain, async (place) => {
    const shard = `shard "${nameAt(terrain, place)}"`;
    if (!members[place]!.isCluster) {
      const other = [...(await databasesOf(terrain, place))].find(([db]) => db !== 0);
      if (other === undefined || !to.isCluster) return;
      throw new Error(
        `${shard} holds ${count(other[1], 'key')} in database ${other[0]}, and Redis Cluster has only database 0; ` +
          'move or delete the keys of other databases first',
      );
    }
    if (parseInt((await infoOf(terrain, place, 'server')).get('redis_version') ?? '') < 7) {
      throw new Error(
        `${shard} of the cluster is older than Redis 7.0, and cannot keep a layout record`,
      );
    }
    const [trial] = await askMasterAt(terrain, place, (line) => line.send([EMPTY_RESTORE]));
    if (isOutOfMemory(trial!)) {
      throw new Error(
        `${shard} of the cluster is over its maxmemory, and so cannot store the layout record; ` +
          'raise maxmemory a little for the move, or delete some keys',
      );
    }
    const state = await askMasterAt(terrain, place, (line) => line.read('CLUSTER', 'INFO'));
    const nodes = await askMasterAt(terrain, place, (line) => line.read('CLUSTER', 'NODES'));
    if (/cluster_state:ok\s+cluster_slots_assigned:16384/.test(state) && !/\[\d+-[<>]-/.test(nodes))
      return;
    throw new Error(
      `the cluster is down, lacks slots or is moving one, says ${shard}; see redis-cli --cluster check`,
    );
  });
}

/** Tries what the move will need of each master, without writing. */
export async function checkMasters(terrain: Terrain): Promise<void> {
  const gaps: number[] = [];
  await forEachShard(terrain, (place) =>
    askMasterAt(terrain, place, async (line) => {
      // A source may well be out of memory: that is a reason to reshard.
      for (const [n, reply] of (await line.send(TRIALS)).entries()) {
        if (!reply.includes('-OOM ') && redirectIn(reply) === null)
          line.check(reply, TRIALS[n]![0]!);
      }
      await runWithReceipt(terrain.lines, line, [], { isRepairable: true });
      const [seconds, micros] = (await line.call('TIME')) as string[];
      gaps[place] = Number(seconds) * 1000 + Number(micros) / 1000 - Date.now();
    }),
  );
  const [slow, fast] = [Math.min(...gaps), Math.max(...gaps)];
  if (fast - slow <= MAX_CLOCK_GAP_MS) return;
  const [behind, ahead] = [slow, fast].map((gap) => nameAt(terrain, gaps.indexOf(gap)));
  throw new Error(
    `the clock of shard "${ahead!}" is ${Math.round(fast - slow)} ms ahead of that of "${behind!}", ` +
      'so keys would expire at the wrong time; set the clocks first',
  );
}

export interface Waivers {
  readonly leavesStrays?: boolean;
  readonly partsTags?: boolean;
  readonly waivesReplicas?: boolean;
}

export function checkKeys(terrain: Terrain, census: Census, waivers: Waivers): void {
  const { intruder, parted, strays, keys } = census;
  const isOnNewShard = intruder !== null && !terrain.geometry.from.places.includes(intruder.place);
  if (strays > Math.max(keys * MAX_STRAY_SHARE, 1) && !isOnNewShard && !waivers.leavesStrays) {
    throw new Error(
      `${count(strays)} of ${count(keys, 'key')} are not where --config looks for them, so its placement or shards may be wrong; ` +
        'keelway doctor names a layout that fits. If no client needs those keys, add --leave-strays',
    );
  }
  if (intruder !== null) {
    const { place, key, db } = intruder;
    const advice = terrain.geometry.from.places.includes(place)
      ? 'The old layout does not look for it there, and the new one would bring it to light. Check --config, or delete such keys'
      : 'A new shard must be empty';
    throw new Error(
      `shard "${nameAt(terrain, place)}" holds other keys, such as ${quote(key)} in database ${db}. ${advice}`,
    );
  }
  if (parted !== null && !waivers.partsTags) {
    throw new Error(
      `the new layout would part keys that share a hash tag, such as ${parted.map(quote).join(' and ')}; ` +
        'set hashTags: true in the new file, or add --part-tags if no command uses them together',
    );
  }
}

/** Whether a target has a limit that only the size of every key can be held against. */
export async function hasTightLimit(terrain: Terrain): Promise<boolean> {
  const isTight = async (place: number): Promise<boolean> =>
    Number((await infoOf(terrain, place, 'memory')).get('maxmemory')) > 0 ||
    (await askMasterAt(terrain, place, argumentLimitOf)) < DEFAULT_LIMIT;
  return (await Promise.all(terrain.geometry.to.places.map(isTight))).includes(true);
}

export async function checkSizes(terrain: Terrain, { flows }: Census): Promise<void> {
  for (const { source, target, largest } of flows) {
    const limit = await askMasterAt(terrain, target, argumentLimitOf);
    if (largest === null || largest.bytes <= limit) continue;
    const measure = ['EVAL', "return #(redis.call('DUMP', KEYS[1]) or '')", 1, largest.key];
    const replies = await askMasterAt(terrain, source, (line) =>
      line.run([['SELECT', largest.db], measure]),
    );
    const bytes = countAt(replies[1]!, 0);
    if (bytes > limit) throw new OversizeError(largest.key, bytes, nameAt(terrain, target));
  }
}

export async function checkMemory(terrain: Terrain, { flows }: Census): Promise<void> {
  const total = (isCounted: (flow: Flow) => boolean): number =>
    flows.filter(isCounted).reduce((sum, flow) => sum + bytesOf(flow), 0);
  for (const place of terrain.geometry.to.places) {
    const growth =
      total(({ target }) => target === place) - total(({ source }) => source === place);
    const memory = await infoOf(terrain, place, 'memory');
    const limit = Number(memory.get('maxmemory')) > 0 ? 'maxmemory' : 'total_system_memory';
    const room = (Number(memory.get(limit)) || Infinity) - Number(memory.get('used_memory'));
    if (growth <= Math.max(room, 0)) continue;
    throw new Error(
      `shard "${nameAt(terrain, place)}" lacks the memory: it would grow by ${size(growth)}, ` +
        `and has ${size(Math.max(room, 0))} left under its ${limit}`,
    );
  }
}

/** A key restored with an expiry in the past is checked like any other, and then not stored. */
export async function checkRoutes(terrain: Terrain, { flows }: Census): Promise<void> {
  for (const { source, target, specimens } of flows) {
    for (const { db, key, type } of specimens.values()) {
      const select = ['SELECT', db];
      const [, dumped] = await askMasterAt(terrain, source, (line) =>
        line.run([select, dumpCommand([key])]),
      );
      const restores = parcelsIn(dumped!, [key])[0].map((it) => [
        'RESTORE',
        key,
        1,
        it.payload,
        'ABSTTL',
      ]);
      await askMasterAt(terrain, target, (line) => line.run([select, ...restores])).catch(
        (cause: Error) => {
          const route = `database ${db} of "${nameAt(terrain, source)}"`;
          const example = type === ANY_TYPE ? '' : ` (${quote(key)} is of type ${type})`;
          throw new Error(`keys of ${route} cannot be moved to ${cause.message}${example}`, {
            cause,
          });
        },
      );
    }
  }
}
