// KeyMigrator, which moves keys from their old shard to their new one, in batches. Any number of
// processes may do so at once. Each batch takes four steps:
//
//   target: WATCH ─► source: DUMP ─► target: RESTORE ─► source: UNLINK
//
// Once both shards' fences have closed, a key never changes on its source, and nobody uses it on
// its target until it has left the source. So a dump is safe to restore unless somebody has changed
// the key on the target since the WATCH. Each of the last three steps waits for the replicas, so
// that no failover loses the key or brings it back.

import { quote } from '../io/format-text.js';
import { invariant } from '../io/invariant.js';
import type { LayoutRecord } from '../layout/record.js';
import { ARRAY, ERROR, isNil } from '../resp/bytes.js';
import type { Word } from '../resp/encode.js';
import { countAt, elementsOf, payloadOf } from '../resp/reply-scanner.js';
import { RECORD_KEY } from '../shard/link/epoch-guard.js';
import { argumentLimitOf, LEAST_LIMIT, OversizeError } from './argument-limit.js';
import { AsyncLinkPool } from './async-link-pool.js';
import type { AsyncLink, Commands, ShardEndpoint } from './async-link.js';
import { compareCopies } from './compare-copies.js';
import { closeFence } from './fence.js';
import { UnmovableKeyError } from './unmovable-key.js';
import { runAndWaitForReplicas } from './wait-for-replicas.js';

export interface Transfer {
  readonly source: ShardEndpoint;
  readonly target: ShardEndpoint;
  readonly db: number;
}

export interface MigrationResult {
  keys: number;
  bytes: number;
  /** The errors for the keys that could not be moved, and are still on the source. */
  readonly failures: UnmovableKeyError[];
}

export interface DumpedKey {
  readonly key: Buffer;
  readonly payload: Buffer;
  /** The expiry as a Unix time in milliseconds, or 0 if the key does not expire. */
  readonly expiresAt: number;
}

/**
 * The most keys in one batch. It is small because Redis compares each watched key with all the
 * others, and serves no other client while it runs a step of the batch.
 */
export const BATCH_KEYS = 200;
const BATCH_BYTES = 1024 * 1024;
/** Matches the errors of a node that cannot read a dump, for example because it lacks a module. */
const UNREADABLE = /Bad data format|DUMP payload version/;

// The scripts below declare no keys, because a cluster would refuse keys from several slots.

/**
 * This script returns the dump and the expiry of each key that follows ARGV[1]. It stops early once
 * the dumps add up to ARGV[1] bytes.
 */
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

/** Extracts the reply to each RESTORE from the EXEC reply of a transaction of `restoreCommands`. */
function restoreRepliesIn(outcome: Buffer, to: AsyncLink): Buffer[] {
  const replies = elementsOf(outcome);
  if (!to.endpoint.context.isCluster) return replies;
  if (replies[0]![0] !== ARRAY) to.check(replies[0]!, 'RESTORE');
  return elementsOf(replies[0]!);
}

/**
 * Interprets the reply to one RESTORE. Returns `arrived` if the key is now on its target, `again`
 * if it must be tried again, or an error that says why it cannot move.
 */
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
  // BUSYKEY usually means that another migrator has just made the same copy. But a client that
  // bypasses the reshard may have written a different value, so the copies are compared.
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

/**
 * Parses the reply to `dumpCommand`. Returns the keys that exist, and how many of `keys` the script
 * reached before it stopped.
 */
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

  /** `maxWaitMs` returns how long to keep retrying a shard that fails. */
  constructor(
    private readonly record: LayoutRecord,
    private readonly maxWaitMs: () => number,
  ) {}

  /** Closes a shard's fence, once. Resolves with the number of links that had to be killed. */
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

  /**
   * Moves the keys. Resolves once none is left on the source, apart from those in `failures`. The
   * result counts only what this call itself has moved.
   */
  async migrate(transfer: Transfer, keys: readonly Buffer[]): Promise<MigrationResult> {
    const { pool } = this;
    const { source, target } = transfer;
    invariant(source !== target, 'a key is never moved to the shard that it is then deleted from');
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

  /** Makes one attempt to move a batch, and returns the keys that need another attempt. */
  private async step(
    from: AsyncLink,
    to: AsyncLink,
    db: number,
    keys: readonly Buffer[],
    result: MigrationResult,
  ): Promise<Buffer[]> {
    const { pool } = this;
    const select = ['SELECT', db];
    // The layout record is watched too, to detect a flush of the target. A flush does not trigger
    // WATCH for a key that does not exist yet, but it does for the record.
    const selectRecordDb = ['SELECT', to.endpoint.context.options.backend.db];
    const guard = to.endpoint.context.isCluster
      ? []
      : [selectRecordDb, ['WATCH', RECORD_KEY], select];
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

    // If the node refused MULTI, it would store the copies whatever had happened since the WATCH.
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
