// The reasons to refuse a move before it starts. Each check throws its own.

import { dumpCommand, parcelsIn } from '../../layout/courier.js';
import type { Commands, Line } from '../../layout/line.js';
import {
  disagreeing,
  isUnfollowing,
  linksIn,
  NO_SHARE,
  parseLinkName,
  sharesOf,
} from '../../layout/link-name.js';
import { runWithReceipt } from '../../layout/receipt.js';
import { bytesOf, type Census, type Flow } from './census.js';
import { SURVEY_NAME } from './sites.js';
import { forEachShard, infoOf, nameAt, type Terrain } from './terrain.js';
import { quote, size } from './wording.js';

/** Expiries are carried as times of day. */
const MAX_CLOCK_GAP_MS = 2000;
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

function ask<T>(terrain: Terrain, place: number, use: (line: Line) => Promise<T>): Promise<T> {
  const { lines, sites, patienceMs } = terrain;
  return lines.persist(patienceMs, () => lines.toMaster(sites[place]!, use));
}

/** Every connected proxy must be able to follow the move, and start from the same layout. */
export async function checkProxies(terrain: Terrain, epoch: number): Promise<void> {
  const shares = sharesOf(terrain.geometry.from);
  const { db } = terrain.sites[0]!.context.options.backend;
  await forEachShard(terrain, async (place) => {
    const links = linksIn(await ask(terrain, place, (line) => line.read('CLIENT', 'LIST')));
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

/** Tries what the move will need of each master, without writing. */
export async function checkMasters(terrain: Terrain): Promise<void> {
  const gaps: number[] = [];
  await forEachShard(terrain, (place) =>
    ask(terrain, place, async (line) => {
      // A source may well be out of memory: that is a reason to reshard.
      for (const [n, reply] of (await line.send(TRIALS)).entries()) {
        if (!reply.includes('-OOM ')) line.check(reply, TRIALS[n]![0]!);
      }
      await runWithReceipt(terrain.lines, line, []);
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

export function checkKeys(terrain: Terrain, { intruder, parted }: Census): void {
  if (intruder !== null) {
    const { place, key, db } = intruder;
    const advice = terrain.geometry.from.places.includes(place)
      ? 'The old layout does not look for it there, and the new one would bring it to light. Check --config, or delete such keys'
      : 'A new shard must be empty';
    throw new Error(
      `shard "${nameAt(terrain, place)}" holds other keys, such as ${quote(key)} in database ${db}. ${advice}`,
    );
  }
  if (parted !== null) {
    throw new Error(
      `the new layout would part keys that share a hash tag, such as ${parted.map(quote).join(' and ')}; ` +
        'set hashTags: true in the new file',
    );
  }
}

export async function hasMemoryLimit(terrain: Terrain): Promise<boolean> {
  const reports = await Promise.all(
    terrain.geometry.to.places.map((it) => infoOf(terrain, it, 'memory')),
  );
  return reports.some((report) => Number(report.get('maxmemory')) > 0);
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
    for (const [db, key] of specimens) {
      const select = ['SELECT', db];
      const [, dumped] = await ask(terrain, source, (line) =>
        line.run([select, dumpCommand([key])]),
      );
      const restores = parcelsIn(dumped!, [key])[0].map((it) => [
        'RESTORE',
        TRIAL_KEY,
        1,
        it.payload,
        'ABSTTL',
      ]);
      await ask(terrain, target, (line) => line.run([select, ...restores])).catch(
        (cause: Error) => {
          const route = `database ${db} of "${nameAt(terrain, source)}"`;
          throw new Error(`keys of ${route} cannot be moved to ${cause.message}`, { cause });
        },
      );
    }
  }
}
