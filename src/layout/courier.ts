// Carries keys from their old shard to their new one. Any number of processes may do so at once.
//
//   target: WATCH ─► source: DUMP ─► target: RESTORE ─► source: UNLINK
//
// Behind the fences a key never changes on its source, and nobody uses it on its target until it has
// left the source. So a copy is good unless somebody has touched the target's since the WATCH. Each of
// the last three steps waits for the replicas, so that no failover loses the key or brings it back.

import { ARRAY, ERROR, isNil } from '../resp/bytes.js';
import type { Word } from '../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../resp/reply-scanner.js';
import { RECORD_KEY } from '../shard/pass.js';
import { quote } from '../wording.js';
import { compareCopies } from './copies.js';
import { closeFence } from './fence.js';
import type { Commands, Line, Site } from './line.js';
import { Lines } from './lines.js';
import { argumentLimitOf, LEAST_LIMIT, OversizeError } from './oversize.js';
import { runWithReceipt } from './receipt.js';
import type { LayoutRecord } from './record.js';
import { UnmovableKeyError } from './unmovable-key.js';

export interface Route {
  readonly source: Site;
  readonly target: Site;
  readonly db: number;
}

export interface Load {
  keys: number;
  bytes: number;
  /** These keys are still on the source. */
  readonly failures: UnmovableKeyError[];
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
/** How a node refuses a value that it cannot read, such as one of a module that it lacks. */
const UNREADABLE = /Bad data format|DUMP payload version/;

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
local out = {}
for n = 1, #ARGV, 3 do
  out[#out + 1] = redis.pcall('RESTORE', ARGV[n], ARGV[n + 1], ARGV[n + 2], 'ABSTTL')
end
return out`;

function restoreCommands(parcels: readonly Parcel[], { site }: Line): Commands {
  const triples = parcels.map(({ key, expiresAt, payload }) => [key, expiresAt, payload]);
  if (site.context.isCluster) return [['EVAL', RESTORE, 0, ...triples.flat()]];
  return triples.map((it) => ['RESTORE', ...it, 'ABSTTL']);
}

/** The reply to each RESTORE, from the reply to the transaction that held `restoreCommands`. */
function restoreRepliesIn(outcome: Buffer, to: Line): Buffer[] {
  const replies = elementsOf(outcome);
  if (!to.site.context.isCluster) return replies;
  if (replies[0]![0] !== ARRAY) to.check(replies[0]!, 'RESTORE');
  return elementsOf(replies[0]!);
}

/** Says whether the key is now on its target, or has to be looked at again, or why it cannot move. */
async function judgeRestore(
  reply: Buffer,
  key: Buffer,
  { from, to, db }: { from: Line; to: Line; db: number },
): Promise<'arrived' | 'again' | UnmovableKeyError> {
  if (reply[0] !== ERROR) return 'arrived';
  const refusal = reply.toString('latin1', 1, reply.length - 2);
  const [source, target] = [from, to].map(({ site }) => `shard "${site.context.name}"`);
  const name = `${quote(key)} of database ${db}`;
  if (UNREADABLE.test(refusal)) {
    const advice = `give it the Redis version and the modules of ${source!}`;
    return new UnmovableKeyError(key, `${target!} cannot restore ${name} (${refusal}); ${advice}`);
  }
  if (!refusal.includes('BUSYKEY')) to.check(reply, 'RESTORE');
  // Mostly another courier has just made the same copy, but a client that bypasses the move may not have.
  const comparison = await compareCopies(from, to, key);
  if (comparison !== 'different') return comparison === 'same' ? 'arrived' : 'again';
  return new UnmovableKeyError(
    key,
    `${name} is on both ${source!} and ${target!}, and the two differ; ` +
      'connect to those masters directly, and delete the copy that is wrong',
  );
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

    // Without MULTI, the copies would be stored whatever had happened since the WATCH.
    const { transactionRefusal } = await to.greeted;
    if (transactionRefusal) throw to.errorFor(`MULTI was refused: ${transactionRefusal}`);
    const restores = restoreCommands(parcels, to);
    const outcome = (await runWithReceipt(lines, to, [['MULTI'], ...restores, ['EXEC']])).at(-1)!;
    const found = parcels.map(({ key }) => key);
    if (isNil(outcome, 0)) return [...found, ...unseen];
    const fates = await Promise.all(
      restoreRepliesIn(outcome, to).map((it, n) => judgeRestore(it, found[n]!, { from, to, db })),
    );
    const arrived = parcels.filter((_, n) => fates[n] === 'arrived');
    if (arrived.length > 0) {
      const unlinks = onKeys(
        'UNLINK',
        arrived.map(({ key }) => key),
        from,
      );
      for (const removed of await runWithReceipt(lines, from, unlinks))
        load.keys += countAt(removed, 0);
    }
    load.bytes += arrived.reduce((sum, { payload }) => sum + payload.length, 0);
    load.failures.push(...fates.filter((it) => it instanceof UnmovableKeyError));
    return [...found.filter((_, n) => fates[n] === 'again'), ...unseen];
  }
}
