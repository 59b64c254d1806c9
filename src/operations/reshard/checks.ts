// Holds the checks that run before a reshard starts. Each one throws its reason for refusing.

import { isSocketPath, withoutPort } from '../../io/address.js';
import { count, quote, size } from '../../io/format-text.js';
import {
  disagreeing,
  isUnfollowing,
  keysDigestsOf,
  linksIn,
  NO_KEYS_DIGEST,
  parseLinkName,
  READS_VERSION_2,
} from '../../layout/link-name.js';
import { beyondVersion1, type LayoutRecord } from '../../layout/record.js';
import { argumentLimitOf, DEFAULT_LIMIT, OversizeError } from '../../migration/argument-limit.js';
import type { Commands } from '../../migration/async-link.js';
import { dumpCommand, dumpedKeysIn } from '../../migration/key-migrator.js';
import { runAndWaitForReplicas } from '../../migration/wait-for-replicas.js';
import { countAt } from '../../resp/reply-scanner.js';
import { EMPTY_RESTORE, isOutOfMemory } from '../../shard/empty-writes.js';
import { redirectIn } from '../../shard/link/redirect.js';
import { SURVEY_NAME } from '../shard-endpoints.js';
import { ANY_TYPE, bytesOf, type KeyFlow, type KeySurvey } from './key-survey.js';
import { queryInfo, queryText } from './query-master.js';
import {
  askMasterAt,
  databasesOf,
  forEachShard,
  nameAt,
  type ReshardContext,
} from './reshard-context.js';

/**
 * A key moves with its expiry as an absolute time, so the masters' clocks must agree this closely.
 */
const MAX_CLOCK_GAP_MS = 2000;
/**
 * Scripts may leave a few keys on the wrong shard. A larger share points to a wrong config file.
 */
const MAX_STRAY_SHARE = 0.05;
const TRIAL_KEY = '__keelway__:trial';

/** This holds one harmless use of each command that a reshard cannot do without. */
const TRIALS: Commands = [
  ['CLIENT', 'SETNAME', SURVEY_NAME],
  ['CLIENT', 'KILL', 'ID', Number.MAX_SAFE_INTEGER],
  ['CLIENT', 'UNBLOCK', Number.MAX_SAFE_INTEGER],
  ['EVAL', 'return 1', 0],
  ['SET', TRIAL_KEY, '', 'XX'],
  ...['GET', 'DUMP', 'PTTL', 'DEL', 'UNLINK', 'WATCH'].map((name) => [name, TRIAL_KEY]),
  ...['UNWATCH', 'MULTI', 'EXEC', 'PING', 'ROLE'].map((name) => [name]),
];

/** Returns the host in a client's address, or '' for the node's own machine. */
function machineOf(address: string): string {
  const host = withoutPort(address);
  return isSocketPath(host) || host === '127.0.0.1' || host === '[::1]' ? '' : host;
}

/**
 * Every connected proxy must be able to follow the reshard, and must start from the same layout.
 */
export async function checkProxies(
  reshardContext: ReshardContext,
  record: LayoutRecord,
): Promise<void> {
  const epoch = record.epoch - 1;
  const version2Feature = beyondVersion1(record);
  const digests = keysDigestsOf(reshardContext.migrationMap.from);
  const { db } = reshardContext.endpoints[0]!.context.options.backend;
  const { members, from } = reshardContext.migrationMap;
  const newSocket = members.find(
    ({ address }, index) =>
      address && isSocketPath(address.host) && !from.shardIndexes.includes(index),
  );
  await forEachShard(reshardContext, async (shardIndex) => {
    const links = linksIn(await queryText(reshardContext, shardIndex, 'CLIENT', 'LIST'));
    const refuse = (address: string | undefined, what: string): void => {
      if (address === undefined) return;
      throw new Error(
        `the proxy at ${address}, on shard "${nameAt(reshardContext, shardIndex)}", ${what}`,
      );
    };
    refuse(
      links.find(isUnfollowing)?.address,
      'cannot follow a move: upgrade it, or let its backend user read the layout record',
    );
    refuse(
      links.find(({ name }) => {
        const link = parseLinkName(name);
        return (
          version2Feature !== null &&
          link?.use === 'data' &&
          link.db === db &&
          !name.endsWith(READS_VERSION_2)
        );
      })?.address,
      `is of a release that does not know ${version2Feature}, and would stop serving; upgrade every proxy first`,
    );
    refuse(
      disagreeing(links, { db, epoch, keysDigest: digests.get(shardIndex) ?? NO_KEYS_DIGEST })[0]
        ?.address,
      'places keys otherwise than --config does; until the move starts, every proxy needs the old layout',
    );
    if (newSocket !== undefined) {
      const info = await queryText(reshardContext, shardIndex, 'CLIENT', 'INFO');
      const ownMachine = machineOf(/ addr=(\S+)/.exec(info)?.[1] ?? '');
      refuse(
        links.find(
          ({ name, address }) =>
            parseLinkName(name)?.db === db && machineOf(address) !== ownMachine,
        )?.address,
        `runs on another machine, where the socket of shard "${newSocket.name}" would be another server; give that shard a TCP address`,
      );
    }
    refuse(
      links.find(({ name }) => db === 0 && (parseLinkName(name)?.db ?? 0) !== 0)?.address,
      'has its own backend.db, and this move would take that database along',
    );
  });
}

/** Makes the extra checks that a reshard into or out of a Redis Cluster needs. */
export async function checkCluster(reshardContext: ReshardContext): Promise<void> {
  const { members, to } = reshardContext.migrationMap;
  await forEachShard(reshardContext, async (shardIndex) => {
    const shard = `shard "${nameAt(reshardContext, shardIndex)}"`;
    if (!members[shardIndex]!.isCluster) {
      const other = [...(await databasesOf(reshardContext, shardIndex))].find(([db]) => db !== 0);
      if (other === undefined || !to.isCluster) return;
      throw new Error(
        `${shard} holds ${count(other[1], 'key')} in database ${other[0]}, and Redis Cluster has only database 0; ` +
          'move or delete the keys of other databases first',
      );
    }
    if (
      parseInt((await queryInfo(reshardContext, shardIndex, 'server')).get('redis_version') ?? '') <
      7
    ) {
      throw new Error(
        `${shard} of the cluster is older than Redis 7.0, and cannot keep a layout record`,
      );
    }
    const [trial] = await askMasterAt(reshardContext, shardIndex, (link) =>
      link.send([EMPTY_RESTORE]),
    );
    if (isOutOfMemory(trial!)) {
      throw new Error(
        `${shard} of the cluster is over its maxmemory, and so cannot store the layout record; ` +
          'raise maxmemory a little for the move, or delete some keys',
      );
    }
    const state = await queryText(reshardContext, shardIndex, 'CLUSTER', 'INFO');
    const nodes = await queryText(reshardContext, shardIndex, 'CLUSTER', 'NODES');
    if (/cluster_state:ok\s+cluster_slots_assigned:16384/.test(state) && !/\[\d+-[<>]-/.test(nodes))
      return;
    throw new Error(
      `the cluster is down, lacks slots or is moving one, says ${shard}; see redis-cli --cluster check`,
    );
  });
}

/**
 * Tries the commands that the reshard will need on each master, without writing, and compares
 * clocks.
 */
export async function checkMasters(reshardContext: ReshardContext): Promise<void> {
  const gaps: number[] = [];
  await forEachShard(reshardContext, (shardIndex) =>
    askMasterAt(reshardContext, shardIndex, async (link) => {
      // An OOM error is accepted, because a full shard is a common reason to reshard.
      for (const [n, reply] of (await link.send(TRIALS)).entries()) {
        if (!reply.includes('-OOM ') && redirectIn(reply) === null)
          link.check(reply, TRIALS[n]![0]!);
      }
      await runAndWaitForReplicas(reshardContext.pool, link, [], { isRepairable: true });
      const [seconds, micros] = (await link.call('TIME')) as string[];
      gaps[shardIndex] = Number(seconds) * 1000 + Number(micros) / 1000 - Date.now();
    }),
  );
  const [slow, fast] = [Math.min(...gaps), Math.max(...gaps)];
  if (fast - slow <= MAX_CLOCK_GAP_MS) return;
  const [behind, ahead] = [slow, fast].map((gap) => nameAt(reshardContext, gaps.indexOf(gap)));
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

export function checkKeys(
  reshardContext: ReshardContext,
  keySurvey: KeySurvey,
  waivers: Waivers,
): void {
  const { conflictingKey, splitTagKeys, strays, keys } = keySurvey;
  const isOnNewShard =
    conflictingKey !== null &&
    !reshardContext.migrationMap.from.shardIndexes.includes(conflictingKey.shardIndex);
  if (strays > Math.max(keys * MAX_STRAY_SHARE, 1) && !isOnNewShard && !waivers.leavesStrays) {
    throw new Error(
      `${count(strays)} of ${count(keys, 'key')} are not where --config looks for them, so its placement or shards may be wrong; ` +
        'keelway doctor names a layout that fits. If no client needs those keys, add --leave-strays',
    );
  }
  if (conflictingKey !== null) {
    const { shardIndex, key, db } = conflictingKey;
    const advice = reshardContext.migrationMap.from.shardIndexes.includes(shardIndex)
      ? 'The old layout does not look for it there, and the new one would bring it to light. Check --config, or delete such keys'
      : 'A new shard must be empty';
    throw new Error(
      `shard "${nameAt(reshardContext, shardIndex)}" holds other keys, such as ${quote(key)} in database ${db}. ${advice}`,
    );
  }
  if (splitTagKeys !== null && !waivers.partsTags) {
    const [before, after] = [reshardContext.migrationMap.from, reshardContext.migrationMap.to].map(
      ({ tags }) => tags.delimiters,
    );
    const delimiters = before === after ? '' : ` and hashTagDelimiters: ${JSON.stringify(before)}`;
    throw new Error(
      `the new layout would part keys that share a hash tag, such as ${splitTagKeys.map((key) => quote(key)).join(' and ')}; ` +
        `set hashTags: true${delimiters} in the new file and pin either all of them or none, or add --part-tags if no command uses them together`,
    );
  }
}

/**
 * Tells whether a new shard limits its memory or argument size, so that every key must be measured.
 */
export async function hasTightLimit(reshardContext: ReshardContext): Promise<boolean> {
  const isMemoryTight = async (shardIndex: number): Promise<boolean> =>
    Number((await queryInfo(reshardContext, shardIndex, 'memory')).get('maxmemory')) > 0 ||
    (await askMasterAt(reshardContext, shardIndex, argumentLimitOf)) < DEFAULT_LIMIT;
  return (
    await Promise.all(reshardContext.migrationMap.to.shardIndexes.map(isMemoryTight))
  ).includes(true);
}

export async function checkSizes(
  reshardContext: ReshardContext,
  { flows }: KeySurvey,
): Promise<void> {
  for (const { source, target, largest } of flows) {
    const limit = await askMasterAt(reshardContext, target, argumentLimitOf);
    if (largest === null || largest.bytes <= limit) continue;
    const measure = ['EVAL', "return #(redis.call('DUMP', KEYS[1]) or '')", 1, largest.key];
    const replies = await askMasterAt(reshardContext, source, (link) =>
      link.run([['SELECT', largest.db], measure]),
    );
    const bytes = countAt(replies[1]!, 0);
    if (bytes > limit) throw new OversizeError(largest.key, bytes, nameAt(reshardContext, target));
  }
}

export async function checkMemory(
  reshardContext: ReshardContext,
  { flows }: KeySurvey,
): Promise<void> {
  const total = (isCounted: (flow: KeyFlow) => boolean): number =>
    flows.filter(isCounted).reduce((sum, flow) => sum + bytesOf(flow), 0);
  for (const shardIndex of reshardContext.migrationMap.to.shardIndexes) {
    const growth =
      total(({ target }) => target === shardIndex) - total(({ source }) => source === shardIndex);
    const memory = await queryInfo(reshardContext, shardIndex, 'memory');
    const limit = Number(memory.get('maxmemory')) > 0 ? 'maxmemory' : 'total_system_memory';
    const room = (Number(memory.get(limit)) || Infinity) - Number(memory.get('used_memory'));
    if (growth <= Math.max(room, 0)) continue;
    throw new Error(
      `shard "${nameAt(reshardContext, shardIndex)}" lacks the memory: it would grow by ${size(growth)}, ` +
        `and has ${size(Math.max(room, 0))} left under its ${limit}`,
    );
  }
}

/**
 * Tries DUMP and RESTORE on a sample key for each pair of shards. The key is restored with an
 * expiry in the past, so Redis checks its payload and then does not store it.
 */
export async function checkRestores(
  reshardContext: ReshardContext,
  { flows }: KeySurvey,
): Promise<void> {
  for (const { source, target, sampleKeys } of flows) {
    for (const { db, key, type } of sampleKeys.values()) {
      const select = ['SELECT', db];
      const [, dumped] = await askMasterAt(reshardContext, source, (link) =>
        link.run([select, dumpCommand([key])]),
      );
      const restores = dumpedKeysIn(dumped!, [key])[0].map((it) => [
        'RESTORE',
        key,
        1,
        it.payload,
        'ABSTTL',
      ]);
      await askMasterAt(reshardContext, target, (link) => link.run([select, ...restores])).catch(
        (cause: Error) => {
          const route = `database ${db} of "${nameAt(reshardContext, source)}"`;
          const example = type === ANY_TYPE ? '' : ` (${quote(key)} is of type ${type})`;
          throw new Error(`keys of ${route} cannot be moved to ${cause.message}${example}`, {
            cause,
          });
        },
      );
    }
  }
}
