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
import { RECORD_KEY } from '../shard/link/epoch-guard.js';
import { quote } from '../io/format-text.js';
import { compareCopies } from './compare-copies.js';
import { closeFence } from './fence.js';
import type { Commands, AsyncLink, ShardEndpoint } from './async-link.js';
import { AsyncLinkPool } from './async-link-pool.js';
import { argumentLimitOf, LEAST_LIMIT, OversizeError } from './argument-limit.js';
import { runAndWaitForReplicas } from './wait-for-replicas.js';
import type { LayoutRecord } from '../layout/record.js';
import { UnmovableKeyError } from './unmovable-key.js';

export interface Transfer {
  readonly source: ShardEndpoint;
  readonly target: ShardEndpoint;
  readonly db: number;
}

export interface MigrationResult {
  keys: number;
  bytes: number;
  /** These keys are still on the source. */
  readonly failures: UnmovableKeyError[];
}

export interface DumpedKey {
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

function restoreCommands(dumpedKeys: readonly DumpedKey[], { endpoint }: AsyncLink): Commands {
  const triples = dumpedKeys.map(({ key, expiresAt, payload }) => [key, expiresAt, payload]);
  if (endpoint.context.isCluster) return [['EVAL', RESTORE, 0, ...triples.flat()]];
  return triples.map((it) => ['RESTORE', ...it, 'ABSTTL']);
}

/** The reply to each RESTORE, from the reply to the transaction that held `restoreCommands`. */
function restoreRepliesIn(outcome: Buffer, to: AsyncLink): Buffer[] {
  const replies = elementsOf(outcome);
  if (!to.endpoint.context.isCluster) return replies;
  if (replies[0]![0] !== ARRAY) to.check(replies[0]!, 'RESTORE');
  return elementsOf(replies[0]!);
}

/** Says whether the key is now on its target, or has to be looked at again, or why it cannot move. */
async function classifyRestore(
  reply: Buffer,
  key: Buffer,
  { from, to, db }: { from: AsyncLink; to: AsyncLink; db: number },
): Promise<'arrived' | 'again' | UnmovableKeyError> {
  if (reply[0] !== ERROR) return 'arrived';
  const refusal = reply.toString('latin1', 1, reply.length - 2);
  const [source, target] = [from, to].map(({ endpoint }) => `shard "${endpoint.context.name}"`);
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

function onKeys(name: string, keys: readonly Buffer[], { endpoint }: AsyncLink): Commands {
  return endpoint.context.isCluster ? keys.map((key) => [name, key]) : [[name, ...keys]];
}

/** The keys that were there, and how many were looked at. */
export function dumpedKeysIn(reply: Buffer, keys: readonly Buffer[]): [DumpedKey[], number] {
  const elements = elementsOf(reply);
  const dumpedKeys = keys.slice(0, elements.length / 2).flatMap((key, n) => {
    const payload = elements[2 * n]!;
    if (isNil(payload, 0)) return [];
    return { key, payload: payloadOf(payload), expiresAt: countAt(elements[2 * n + 1]!, 0) };
  });
  return [dumpedKeys, elements.length / 2];
}

export class KeyMigrator {
  readonly pool = new AsyncLinkPool();
  private readonly fences = new Map<ShardEndpoint, Promise<number>>();

  /** `patienceMs` is how long it waits for a shard that fails. */
  constructor(
    private readonly record: LayoutRecord,
    private readonly maxWaitMs: () => number,
  ) {}

  /** Resolves with how many links had to be killed. */
  fence(endpoint: ShardEndpoint, isAnnouncing = false): Promise<number> {
    let fence = this.fences.get(endpoint);
    if (fence === undefined) {
      fence = this.retry(() => closeFence(this.pool, endpoint, this.record, isAnnouncing));
      this.fences.set(endpoint, fence);
      fence.catch(() => this.fences.delete(endpoint));
    }
    return fence;
  }

  retry<T>(work: () => Promise<T>): Promise<T> {
    return this.pool.retry(this.maxWaitMs(), work);
  }

  /** Resolves once none of the keys is on the source but for its failures, with what this call itself has moved. */
  async migrate(transfer: Transfer, keys: readonly Buffer[]): Promise<MigrationResult> {
    const { pool } = this;
    const { source, target } = transfer;
    await Promise.all([this.fence(source), this.fence(target)]);
    const result: MigrationResult = { keys: 0, bytes: 0, failures: [] };
    for (let next = 0; next < keys.length; next += BATCH_KEYS) {
      for (let left = keys.slice(next, next + BATCH_KEYS); left.length > 0;) {
        left = await this.retry(() =>
          pool.toMaster(target, (to) =>
            pool.toMaster(source, (from) => this.step(from, to, transfer.db, left, result)),
          ),
        );
      }
    }
    return result;
  }

  /** Returns the keys that are still to be carried. */
  private async step(
    from: AsyncLink,
    to: AsyncLink,
    db: number,
    keys: readonly Buffer[],
    result: MigrationResult,
  ): Promise<Buffer[]> {
    const { pool } = this;
    const select = ['SELECT', db];
    // A flush does not touch a key that is not there yet, but it does touch the record.
    const home = ['SELECT', to.endpoint.context.options.backend.db];
    const guard = to.endpoint.context.isCluster ? [] : [home, ['WATCH', RECORD_KEY], select];
    await to.run([...guard, ...onKeys('WATCH', keys, to)]);
    const [, dumped] = await runAndWaitForReplicas(pool, from, [select, dumpCommand(keys)]);
    const [all, seen] = dumpedKeysIn(dumped!, keys);
    const isLarge = all.some(({ payload }) => payload.length > LEAST_LIMIT);
    const limit = isLarge ? await argumentLimitOf(to) : Infinity;
    const dumpedKeys = all.filter(({ payload }) => payload.length <= limit);
    for (const { key, payload } of all.filter((it) => it.payload.length > limit)) {
      result.failures.push(new OversizeError(key, payload.length, to.endpoint.context.name));
    }
    const unseen = keys.slice(seen);
    if (dumpedKeys.length === 0) {
      await to.run([['UNWATCH']]);
      return unseen;
    }

    // Without MULTI, the copies would be stored whatever had happened since the WATCH.
    const { transactionRefusal } = await to.handshakeDone;
    if (transactionRefusal) throw to.errorFor(`MULTI was refused: ${transactionRefusal}`);
    const restores = restoreCommands(dumpedKeys, to);
    const outcome = (await runAndWaitForReplicas(pool, to, [['MULTI'], ...restores, ['EXEC']])).at(
      -1,
    )!;
    const found = dumpedKeys.map(({ key }) => key);
    if (isNil(outcome, 0)) return [...found, ...unseen];
    const outcomes = await Promise.all(
      restoreRepliesIn(outcome, to).map((it, n) =>
        classifyRestore(it, found[n]!, { from, to, db }),
      ),
    );
    const arrived = dumpedKeys.filter((_, n) => outcomes[n] === 'arrived');
    if (arrived.length > 0) {
      const unlinks = onKeys(
        'UNLINK',
        arrived.map(({ key }) => key),
        from,
      );
      for (const removed of await runAndWaitForReplicas(pool, from, unlinks))
        result.keys += countAt(removed, 0);
    }
    result.bytes += arrived.reduce((sum, { payload }) => sum + payload.length, 0);
    result.failures.push(...outcomes.filter((it) => it instanceof UnmovableKeyError));
    return [...found.filter((_, n) => outcomes[n] === 'again'), ...unseen];
  }
}
