// Carries keys from their old shard to their new one. Any number of processes may do so at once.
//
//   target: WATCH ─► source: DUMP ─► target: RESTORE ─► source: UNLINK
//
// Behind the fences a key never changes on its source, and nobody uses it on its target until it has
// left the source. So a copy is good unless somebody has touched the target's since the WATCH. Each of
// the last three steps waits for the replicas, so that no failover loses the key or brings it back.

import { ERROR, isNil, startsWith } from '../resp/bytes.js';
import type { Word } from '../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../resp/reply-scanner.js';
import { RECORD_KEY } from '../shard/pass.js';
import { closeFence } from './fence.js';
import type { Commands, Line, Site } from './line.js';
import { Lines } from './lines.js';
import { argumentLimitOf, LEAST_LIMIT, OversizeError } from './oversize.js';
import { runWithReceipt } from './receipt.js';
import type { LayoutRecord } from './record.js';

export interface Route {
  readonly source: Site;
  readonly target: Site;
  readonly db: number;
}

export interface Load {
  keys: number;
  bytes: number;
  /** These keys are still on the source. */
  readonly failures: OversizeError[];
}

export interface Parcel {
  readonly key: Buffer;
  readonly payload: Buffer;
  /** In Unix milliseconds; 0 for never. */
  readonly expiresAt: number;
}

/** Redis compares each watched key with all the others, and serves nobody else during a step. */
export const BATCH_KEYS = 200;
const BATCH_BYTES = 1024 * 1024;
const BUSY_KEY = Buffer.from('-BUSYKEY');

// The scripts declare no keys, since a cluster would refuse those of several slots.

/** Gives a payload and an expiry for each key after ARGV[1], and stops once it has that many bytes. */
const DUMP = `
local out, bytes, now = {}, 0, nil
for n = 2, #ARGV do
  local key = ARGV[n]
  local payload, at = redis.call('DUMP', key), 0
  local ttl = payload and redis.call('PTTL', key) or -1
  if ttl >= 0 then
    at = redis.pcall('PEXPIRETIME', key)
    if type(at) ~= 'number' then
      now = now or redis.call('TIME')
      at = now[1] * 1000 + math.floor(now[2] / 1000) + ttl
    end
  end
  out[#out + 1] = payload
  out[#out + 1] = math.min(at, 9007199254740991)
  bytes = bytes + (payload and #payload or 0)
  if bytes >= tonumber(ARGV[1]) then break end
end
return out`;

export function dumpCommand(keys: readonly Buffer[]): Word[] {
  return ['EVAL', DUMP, 0, BATCH_BYTES, ...keys];
}

const RESTORE = `
for n = 1, #ARGV, 3 do
  local reply = redis.pcall('RESTORE', ARGV[n], ARGV[n + 1], ARGV[n + 2], 'ABSTTL')
  if reply.err and not string.find(reply.err, 'BUSYKEY', 1, true) then return reply end
end`;

function restoreCommands(parcels: readonly Parcel[], { site }: Line): Commands {
  const triples = parcels.map(({ key, expiresAt, payload }) => [key, expiresAt, payload]);
  if (site.context.isCluster) return [['EVAL', RESTORE, 0, ...triples.flat()]];
  return triples.map((it) => ['RESTORE', ...it, 'ABSTTL']);
}

function onKeys(name: string, keys: readonly Buffer[], { site }: Line): Commands {
  return site.context.isCluster ? keys.map((key) => [name, key]) : [[name, ...keys]];
}

/** The keys that were there, and how many were looked at. */
export function parcelsIn(reply: Buffer, keys: readonly Buffer[]): [Parcel[], number] {
  const elements = elementsOf(reply);
  const parcels = keys.slice(0, elements.length / 2).flatMap((key, n) => {
    const payload = elements[2 * n]!;
    if (isNil(payload, 0)) return [];
    return { key, payload: payloadOf(payload), expiresAt: countAt(elements[2 * n + 1]!, 0) };
  });
  return [parcels, elements.length / 2];
}

export class Courier {
  readonly lines = new Lines();
  private readonly fences = new Map<Site, Promise<number>>();

  /** `patienceMs` is how long it waits for a shard that fails. */
  constructor(
    private readonly record: LayoutRecord,
    private readonly patienceMs: () => number,
  ) {}

  /** Resolves with how many links had to be killed. */
  fence(site: Site, isAnnouncing = false): Promise<number> {
    let fence = this.fences.get(site);
    if (fence === undefined) {
      fence = this.persist(() => closeFence(this.lines, site, this.record, isAnnouncing));
      this.fences.set(site, fence);
      fence.catch(() => this.fences.delete(site));
    }
    return fence;
  }

  persist<T>(work: () => Promise<T>): Promise<T> {
    return this.lines.persist(this.patienceMs(), work);
  }

  /** Resolves once none of the keys is on the source but for its failures, with what this call itself has moved. */
  async carry(route: Route, keys: readonly Buffer[]): Promise<Load> {
    const { lines } = this;
    const { source, target } = route;
    await Promise.all([this.fence(source), this.fence(target)]);
    const load: Load = { keys: 0, bytes: 0, failures: [] };
    for (let next = 0; next < keys.length; next += BATCH_KEYS) {
      for (let left = keys.slice(next, next + BATCH_KEYS); left.length > 0;) {
        left = await this.persist(() =>
          lines.toMaster(target, (to) =>
            lines.toMaster(source, (from) => this.step(from, to, route.db, left, load)),
          ),
        );
      }
    }
    return load;
  }

  /** Returns the keys that are still to be carried. */
  private async step(
    from: Line,
    to: Line,
    db: number,
    keys: readonly Buffer[],
    load: Load,
  ): Promise<Buffer[]> {
    const { lines } = this;
    const select = ['SELECT', db];
    // A flush does not touch a key that is not there yet, but it does touch the record.
    const home = ['SELECT', to.site.context.options.backend.db];
    const guard = to.site.context.isCluster ? [] : [home, ['WATCH', RECORD_KEY], select];
    await to.run([...guard, ...onKeys('WATCH', keys, to)]);
    const [, dumped] = await runWithReceipt(lines, from, [select, dumpCommand(keys)]);
    const [all, seen] = parcelsIn(dumped!, keys);
    const isLarge = all.some(({ payload }) => payload.length > LEAST_LIMIT);
    const limit = isLarge ? await argumentLimitOf(to) : Infinity;
    const parcels = all.filter(({ payload }) => payload.length <= limit);
    for (const { key, payload } of all.filter((it) => it.payload.length > limit)) {
      load.failures.push(new OversizeError(key, payload.length, to.site.context.name));
    }
    const unseen = keys.slice(seen);
    if (parcels.length === 0) {
      await to.run([['UNWATCH']]);
      return unseen;
    }

    const restores = restoreCommands(parcels, to);
    const outcome = (await runWithReceipt(lines, to, [['MULTI'], ...restores, ['EXEC']])).at(-1)!;
    const found = parcels.map(({ key }) => key);
    if (isNil(outcome, 0)) return [...found, ...unseen];
    // A key that is there already is the same copy, made by another courier.
    const isFailure = (reply: Buffer): boolean =>
      reply[0] === ERROR && !startsWith(reply, 0, reply.length, BUSY_KEY);
    const failure = elementsOf(outcome).find(isFailure);
    if (failure !== undefined) to.check(failure, 'RESTORE');

    const removals = await runWithReceipt(lines, from, onKeys('UNLINK', found, from));
    for (const removed of removals) load.keys += countAt(removed, 0);
    load.bytes += parcels.reduce((sum, { payload }) => sum + payload.length, 0);
    return unseen;
  }
}
