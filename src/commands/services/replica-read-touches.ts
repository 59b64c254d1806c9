// Tells a master, with TOUCH, which keys its replicas have served. Only the master evicts keys, and
// without this it would take the most read keys for keys that nobody reads.

import { copyBytes } from '../../io/copy-bytes.js';
import { infoFieldsOf } from '../../resp/decode.js';
import { RequestScanner } from '../../resp/request-scanner.js';
import type { LinkProfiles } from '../../shard/link/link-profile.js';
import { Caller, NO_KEY, Request } from '../../shard/request.js';
import { sendAndAwait } from '../../shard/send-and-await.js';
import { replyOrError } from '../../shard/send-result.js';
import type { Shard } from '../../shard/shard.js';
import type { Catalog } from '../spec/catalog.js';
import { keyPositionsOf } from '../spec/key-positions.js';

/** In Redis these commands do not update a key's idle time or frequency, so they need no TOUCH. */
const UNTOUCHING = new Set(['exists', 'type', 'ttl', 'pttl', 'expiretime', 'pexpiretime']);
/** How often a master is sent TOUCH, by whether it evicts by use. */
const FLUSH_MS = { evicting: 20, otherwise: 3000 };
/** The most bytes of keys in one TOUCH. The master serves no other client while it runs one. */
const COMMAND_BYTES = 8 * 1024;
/**
 * While this many bytes of TOUCH commands are unanswered, further reads are not reported. So a slow
 * master cannot make the proxy's memory grow.
 */
const MAX_UNANSWERED_BYTES = 4 * 1024 * 1024;
const POLICY_KEPT_MS = 5000;
const REFUSAL_KEPT_MS = 60_000;
/**
 * A master that evicts by neither LRU nor LFU is told of only this many reads in each TOUCH, which is
 * for the sake of OBJECT IDLETIME.
 */
const READS_WITHOUT_EVICTION = 500;
/**
 * In each second, this many reads of a key are all reported. LFU needs more, since its counters grow
 * only with the square root of the number of reads.
 */
const REPORTED_READS = { forLru: 16, forLfu: 2048, otherwise: 1 };
/** Of a key's further reads in that second, one in this many is reported. */
const SAMPLE = 16;
const SLOTS = 4096;

const scanner = new RequestScanner();

class ShardTouches {
  /** The keys for the next TOUCH, each copied from its read as an encoded bulk string. */
  private readonly keys = Buffer.allocUnsafe(COMMAND_BYTES);
  private keyBytes = 0;
  private keyCount = 0;
  private db = 0;
  private unansweredBytes = 0;
  private isFlushDue = false;
  private isWanted = true;
  private evictsByUse = true;
  /** Until the master has named its policy, that may be LFU. */
  private reportedReads = REPORTED_READS.forLfu;
  private policyAskedAt = -Infinity;
  private refusedAt = -Infinity;
  private secondStartedAt = 0;
  private readsThisSecond = 0;
  /**
   * These two arrays are indexed by the low bits of a key's hash. They hold the whole hash, and how
   * often that key was read in this second.
   */
  private readonly hashes = new Int32Array(SLOTS);
  private readonly counts = new Uint32Array(SLOTS);

  constructor(
    private readonly shard: Shard,
    private readonly catalog: Catalog,
    private readonly profiles: LinkProfiles,
  ) {}

  note(read: Request): void {
    if (!this.isFlushDue) this.startRound();
    if (!this.evictsByUse && this.readsThisSecond >= READS_WITHOUT_EVICTION) return;
    if (!this.isWanted || this.unansweredBytes > MAX_UNANSWERED_BYTES) return;
    this.readsThisSecond++;
    scanner.feed(read.bytes.subarray(read.start, read.end));
    if (scanner.next()) this.addKeysOf(read);
    // Calling `next` once more makes the scanner drop its reference to the client's bytes.
    scanner.next();
  }

  private addKeysOf({ caller, keyHash, keyHashes }: Request): void {
    const { args } = scanner;
    const command = this.catalog.table.find(args);
    if (command === undefined || UNTOUCHING.has(command.entry.name)) return;
    // In a cluster, all keys of a command must be in one slot, so each read gets a TOUCH of its
    // own.
    if (caller.profile.db !== this.db || this.shard.isCluster) this.flush();
    this.db = caller.profile.db;
    if (keyHash >= 0) return this.addKey(command.keyIndex, keyHash);
    keyPositionsOf(command, args).keys?.forEach((at, n) => this.addKey(at, keyHashes?.[n] ?? 0));
  }

  private addKey(at: number, hash: number): void {
    const slot = hash & (SLOTS - 1);
    if (this.hashes[slot] !== hash) this.counts[slot] = 0;
    this.hashes[slot] = hash;
    const count = ++this.counts[slot]!;
    if (count > this.reportedReads && (!this.evictsByUse || count % SAMPLE !== 0)) return;

    // An argument's encoding starts after the CRLF that ends the argument before it.
    const { args } = scanner;
    const start = args.endOf(at - 1) + 2;
    const end = args.endOf(at) + 2;
    if (end - start > COMMAND_BYTES) return this.touch(1, args.bytes.subarray(start, end));
    if (this.keyBytes + end - start > COMMAND_BYTES) this.flush();
    this.keyBytes = copyBytes(args.bytes, start, end, this.keys, this.keyBytes);
    this.keyCount++;
  }

  private startRound(): void {
    const { shard } = this;
    const now = shard.context.runtime.now();
    this.isFlushDue = true;
    this.isWanted = shard.isServing && now - this.refusedAt > REFUSAL_KEPT_MS;
    shard.context.runtime.after(this.evictsByUse ? FLUSH_MS.evicting : FLUSH_MS.otherwise, () => {
      this.isFlushDue = false;
      this.flush();
    });
    if (now - this.secondStartedAt >= 1000) {
      this.secondStartedAt = now;
      this.readsThisSecond = 0;
      this.counts.fill(0);
    }
    if (now - this.policyAskedAt < POLICY_KEPT_MS) return;
    this.policyAskedAt = now;
    void shard.askOnProbeLink(['INFO', 'memory']).then((info) => {
      if (typeof info !== 'string') return;
      const policy = infoFieldsOf(info).get('maxmemory_policy') ?? '';
      this.evictsByUse = /l[rf]u$/.test(policy);
      this.reportedReads =
        REPORTED_READS[
          policy.endsWith('lfu') ? 'forLfu' : this.evictsByUse ? 'forLru' : 'otherwise'
        ];
    });
  }

  private flush(): void {
    if (this.keyCount > 0) this.touch(this.keyCount, this.keys.subarray(0, this.keyBytes));
    this.keyBytes = this.keyCount = 0;
  }

  private touch(count: number, keys: Buffer): void {
    if (!this.shard.isServing) return;
    const frame = Buffer.concat([Buffer.from(`*${count + 1}\r\n$5\r\nTOUCH\r\n`), keys]);
    const caller = new Caller(0, this.profiles.of(0, 2, this.db));
    this.unansweredBytes += frame.length;
    void sendAndAwait(
      this.shard,
      (sink) => new Request(sink, caller, 'master-read', NO_KEY, frame, 0, frame.length),
    ).then((result) => {
      const reply = replyOrError(result);
      this.unansweredBytes -= frame.length;
      if (/^-(NOPERM|ERR unknown command)/.test(reply.toString('latin1', 0, 32))) this.onRefusal();
    });
  }

  private onRefusal(): void {
    const { log, runtime } = this.shard.context;
    const isNews = runtime.now() - this.refusedAt > REFUSAL_KEPT_MS;
    if (isNews && this.evictsByUse)
      log.warn('the master refuses TOUCH, and so will evict the keys that replicas serve first');
    if (isNews) this.refusedAt = runtime.now();
  }
}

/** Returns the listener for the reads that replicas serve. */
export function replicaReadToucher(
  catalog: Catalog,
  profiles: LinkProfiles,
): (shard: Shard, read: Request) => void {
  const byShard = new WeakMap<Shard, ShardTouches>();
  return (shard, read) => {
    let touches = byShard.get(shard);
    if (touches === undefined)
      byShard.set(shard, (touches = new ShardTouches(shard, catalog, profiles)));
    touches.note(read);
  };
}
