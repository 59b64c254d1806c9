// One shard's near cache: answers a read from memory, or fills it over the cache's own link.
//
// The master reports every change to a key that this link has read, but a moment late. Three rules keep
// the promises about reads in that moment:
//
// - A write through this proxy drops its keys before its client gets the reply.
// - Any other read may show a change that has not been reported yet, and a script may have made one. So
//   the keys concerned are not served again until a later checkpoint has been answered.
// - A client's own unanswered commands on a key keep their order with its cached reads, as with replicas.

import { LRUCache } from 'lru-cache';
import type { Address } from '../../io/address.js';
import { NO_BYTES } from '../../io/buffers.js';
import { Queue } from '../../io/queue.js';
import type { Args } from '../../resp/args.js';
import { array } from '../../resp/encode.js';
import { TICK_MS, type ShardContext } from '../context.js';
import { KeyCounter } from '../key-buckets.js';
import type { QuickReads } from '../replicas/read-cost.js';
import {
  hashKey,
  keyHashesOf,
  NO_KEY,
  SEVERAL_KEYS,
  type Caller,
  type Request,
} from '../request.js';
import type { Failure } from '../runtime.js';
import type { WriteOffsets } from '../write-offsets.js';
import { asResp2 } from './as-resp2.js';
import { CacheLink, type CacheLinkOwner, type Checkpoint } from './cache-link.js';
import {
  CachedKey,
  findReply,
  variantOf,
  type CacheMemory,
  type CachedReply,
} from './cache-memory.js';
import { isHashRead, isMget, type CacheableReads } from './cacheable-reads.js';
import { Fill } from './fill.js';

export interface NearCacheHost {
  readonly writeOffsets: WriteOffsets;
  readonly quickReads: QuickReads;
  /** The confirmed master, or null while the shard holds commands or the master is stalled. */
  servingMaster(): { readonly address: Address; readonly runId: string | null } | null;
  /** Sends a read that the cache had taken down the ordinary path. */
  sendToMaster(read: Request): void;
}

/** What the shards of one proxy share. */
export interface SharedCache {
  readonly memory: CacheMemory;
  readonly reads: CacheableReads;
}

const RETRY_MS = 1000;
/** After this long without a reply, the reads that wait take the ordinary path. */
const MAX_SILENCE_MS = 500;
const MAX_CHECKPOINT_GAP_MS = 500;
const SWAPDB = /swapdb/i;
const NO_CHECKPOINT: Checkpoint = { number: 0, sentAt: -Infinity, offset: null };
/** A longer frame is not searched for SWAPDB, and is taken to have one. */
const MAX_SEARCHED_BYTES = 1024 * 1024;
/** A larger MGET takes the ordinary path, where the limits on replies apply. */
const MAX_MGET_BYTES = 256 * 1024;
/** The most bytes of replies that may wait for their checkpoints. Further reads take the ordinary path. */
const MAX_FILL_BYTES = 8 * 1024 * 1024;
/** Once a read has proved impossible to cache, others like it take the ordinary path for this long. */
const BYPASS = { ms: 60_000, keys: 1024 };

export class NearCache implements CacheLinkOwner {
  /** When the master last left the cache's link without a reply for too long. */
  silentAt = -Infinity;

  private readonly keys = new Map<number, CachedKey>();
  private readonly fills = new Queue<Fill>();
  /** Counts the reads that are under way on the ordinary path. */
  private readonly otherReads = new KeyCounter();
  private link: CacheLink | null = null;
  private retryAt = 0;
  private lastFailure = '';
  private answered: Checkpoint = NO_CHECKPOINT;
  /** Every key needs this checkpoint, because a command may have used keys that it did not name. */
  private neededCheckpoint = 0;
  private unknownAccesses = 0;
  private fillBytes = 0;
  /** The hashes of the keys that had a reply too large to keep. */
  private readonly bypassedUntil = new LRUCache<number, number>({ max: BYPASS.keys });
  private hashesBypassedUntil = 0;

  constructor(
    private readonly context: ShardContext,
    private readonly shared: SharedCache,
    private readonly host: NearCacheHost,
  ) {}

  get isIdle(): boolean {
    return this.fills.length === 0;
  }

  /** Returns false if the read must take the ordinary path. A hit is delivered from within this call. */
  serve(read: Request): boolean {
    const { caller, keyHash } = read;
    if (keyHash < SEVERAL_KEYS || this.mustFollowOwnCommand(read)) return false;
    const link = this.link ?? this.open();
    if (link === null || !link.isReady) return false;
    const now = this.context.runtime.now();
    const key = keyHash >= 0 ? this.keys.get(keyHash) : undefined;
    const cached = key && findReply(key, variantOf(read, false), read.bytes, read.start, read.end);
    if (cached !== undefined && this.mayServe(key!, cached, caller, now))
      return this.hit(read, cached.bytes, cached.replyStart, now);
    return this.serveElementsOrFill(read, link, now);
  }

  /** Call for each command that takes the ordinary path. */
  noteSent(request: Request): void {
    if (request.isWrite || request.keyHash === NO_KEY) return;
    this.otherReads.add(request, 1);
    request.caller.uncachedReads++;
  }

  /** Call when such a command is done with, before its client gets a reply. */
  noteDone(request: Request): void {
    const { keyHash, isWrite } = request;
    if (keyHash === NO_KEY && !isWrite) return;
    if (!isWrite) {
      this.otherReads.add(request, -1);
      request.caller.uncachedReads--;
    }
    if (this.keys.size === 0) return;
    if (keyHash >= 0) return this.noteKeyUsed(keyHash, isWrite);
    if (keyHash === SEVERAL_KEYS)
      for (const hash of request.keyHashes!) this.noteKeyUsed(hash, isWrite);
    else
      this.noteUnknownAccess(
        isWrite ? request.bytes.subarray(request.start, request.end) : NO_BYTES,
      );
  }

  /** Call once a command has run that may have used any key. */
  noteUnknownAccess(frame: Buffer): void {
    if (this.keys.size === 0) return;
    if (frame.length > MAX_SEARCHED_BYTES || SWAPDB.test(frame.toString('latin1')))
      return this.dropAll();
    this.neededCheckpoint = this.link!.checkpointsSent + 1;
    this.unknownAccesses++;
  }

  tick(): void {
    if (this.link !== null && (this.link.tick() - 1) * TICK_MS >= MAX_SILENCE_MS)
      this.onFailure({ kind: 'silent', detail: `no reply within ${MAX_SILENCE_MS} ms` });
  }

  /** Forgets everything, and closes the link. The next read opens another, once the master serves. */
  stop(): void {
    if (this.link === null) return;
    this.link.close();
    this.link = null;
    this.answered = NO_CHECKPOINT;
    this.neededCheckpoint = this.fillBytes = 0;
    this.dropAll();
    for (const { readers } of this.fills.drain())
      for (const read of readers) this.finish(read, null);
  }

  onInvalidation(keys: readonly Buffer[] | null): void {
    if (keys === null) return this.dropAll();
    for (const key of keys) this.noteKeyUsed(hashKey(key, 0, key.length), true);
  }

  onCheckpoint(checkpoint: Checkpoint): void {
    const { fills } = this;
    this.answered = checkpoint;
    this.lastFailure = '';
    while (fills.length > 0 && fills.peek()!.checkpoint <= checkpoint.number)
      this.complete(fills.shift()!, checkpoint);
  }

  onFailure({ kind, detail }: Failure): void {
    if (kind !== this.lastFailure)
      this.context.log.warn({ failure: kind, detail }, 'the near cache is not in use');
    this.lastFailure = kind;
    if (kind === 'silent') this.silentAt = this.context.runtime.now();
    this.retryAt = this.context.runtime.now() + RETRY_MS;
    this.stop();
  }

  private open(): CacheLink | null {
    const { context, host } = this;
    const master = context.runtime.now() < this.retryAt ? null : host.servingMaster();
    if (master === null) return null;
    const tracksOffsets = host.writeOffsets.id !== null;
    return (this.link = new CacheLink(
      context,
      master.address,
      { runId: master.runId, tracksOffsets },
      this,
    ));
  }

  /** True if the client has a command on these keys under way elsewhere, which this read must not pass. */
  private mustFollowOwnCommand(read: Request): boolean {
    const { caller } = read;
    return (
      (caller.writes > 0 && this.host.writeOffsets.writing.overlaps(read)) ||
      (caller.uncachedReads > 0 && this.otherReads.overlaps(read))
    );
  }

  private mayServe(key: CachedKey, cached: CachedReply, caller: Caller, now: number): boolean {
    const { number, sentAt } = this.answered;
    if (now >= cached.expiresAt || now - sentAt >= this.context.options.reads.maxLagMs)
      return false;
    if (number < key.neededCheckpoint || number < this.neededCheckpoint) return false;
    // The client's own fill of this key may bring a newer value, and its reply goes out first.
    if (caller.cacheFills > 0 && key.fills > 0) return false;
    return (key.wasReadAgain = true);
  }

  private hit(read: Request, bytes: Buffer, start: number, now: number): true {
    const link = this.link!;
    const gapMs = Math.min(this.context.options.reads.maxLagMs / 2, MAX_CHECKPOINT_GAP_MS);
    if (now - link.checkpointSentAt >= gapMs) link.sendCheckpoint();
    this.shared.memory.counters.hits++;
    this.context.onReplicaRead?.(read);
    read.sink.deliver(read, bytes, start, bytes.length);
    return true;
  }

  private serveElementsOrFill(read: Request, link: CacheLink, now: number): boolean {
    const args = this.shared.reads.argsIfCacheable(read, now >= this.hashesBypassedUntil);
    if (args === null) return false;
    const hashes = keyHashesOf(read)!;
    const elements = isMget(args) ? this.cachedElements(read, args, hashes, now) : null;
    if (elements !== null) {
      const bytes = elements.reduce((sum, { length }) => sum + length, 0);
      return bytes <= MAX_MGET_BYTES && this.hit(read, array(elements), 0, now);
    }
    if (now < (this.bypassedUntil.get(hashes[0]!) ?? 0)) return false;
    this.fill(read, args, hashes, link, now);
    return true;
  }

  /** Gives MGET's elements only if every key is cached, so that they show the keys at one moment. */
  private cachedElements(
    read: Request,
    args: Args,
    hashes: readonly number[],
    now: number,
  ): Buffer[] | null {
    const elements: Buffer[] = [];
    const variant = variantOf(read, true);
    for (const [n, hash] of hashes.entries()) {
      const key = this.keys.get(hash);
      const cached =
        key && findReply(key, variant, args.bytes, args.startOf(n + 1), args.endOf(n + 1));
      if (cached === undefined || !this.mayServe(key!, cached, read.caller, now)) return null;
      elements.push(cached.bytes.subarray(cached.replyStart));
    }
    return elements;
  }

  private fill(
    read: Request,
    args: Args,
    hashes: readonly number[],
    link: CacheLink,
    now: number,
  ): void {
    const { caller } = read;
    this.shared.memory.counters.misses++;
    // The client's later commands on these keys wait for this read, as they do for one at a replica.
    this.host.writeOffsets.reading.add(read, 1);
    caller.replicaReads++;
    caller.cacheFills++;
    const keys = hashes.map((hash) => this.keyFor(hash));
    const shared = keys[0]!.sharedFill as Fill | null;
    if (shared !== null && this.mayShare(shared, read, keys, now)) {
      shared.lastJoinedAt = now;
      return void shared.readers.push(read);
    }

    const names = hashes.map((_, n) => args.slice(n + 1));
    const checkpoint = link.checkpointsSent + 1;
    const fill = new Fill(
      read,
      keys,
      isMget(args) ? names : null,
      checkpoint,
      now,
      this.unknownAccesses,
    );
    for (const key of keys) {
      key.fills++;
      key.sharedFill = fill;
    }
    this.fills.push(fill);
    this.context.counters.masterReads++;
    link.read(read, names, {
      onReply: (bytes, start, end) => this.keepReply(fill, bytes.subarray(start, end)),
      onTtl: (ms) => fill.ttls.push(ms),
    });
    if (!isHashRead(args)) return;
    link.checkForExpiringFields(() => {
      fill.ttls[0] = 0;
      this.hashesBypassedUntil = now + BYPASS.ms;
    });
  }

  /** A fill may already have run, so it serves a later read only if nothing has shown a change since. */
  private mayShare(fill: Fill, read: Request, keys: readonly CachedKey[], now: number): boolean {
    return (
      fill.unknownAccesses === this.unknownAccesses &&
      now - fill.sentAt < this.context.options.reads.maxLagMs &&
      keys.every(({ sharedFill }) => sharedFill === fill) &&
      fill.answers(read)
    );
  }

  private keepReply(fill: Fill, reply: Buffer): void {
    if (!this.shared.memory.fits(reply.length)) {
      this.bypassedUntil.set(fill.keys[0]!.hash, fill.sentAt + BYPASS.ms);
    } else if (this.fillBytes < MAX_FILL_BYTES) {
      fill.reply = Buffer.from(reply);
      this.fillBytes += reply.length;
    }
  }

  private complete(fill: Fill, { offset }: Checkpoint): void {
    const { readers, reply: given } = fill;
    const [first] = readers;
    const { writeOffsets, quickReads } = this.host;
    const reply = given !== null && first.caller.profile.protocol === 2 ? asResp2(given) : given;
    this.fillBytes -= given?.length ?? 0;
    if (offset !== null) {
      // Whoever gets this reply may go on to a replica, which must not show it an older value.
      writeOffsets.observe(writeOffsets.id, offset);
      writeOffsets.record(first, offset);
    }
    if (reply !== null) {
      fill.store(reply, this.shared.memory, this.context.isCluster === true);
      quickReads.noteAnswered(first);
    }
    for (const key of fill.keys) {
      if (key.sharedFill === fill) key.sharedFill = null;
      if (--key.fills === 0 && key.replies.length === 0) this.shared.memory.remove(key);
    }
    const lateReply = fill.hasExpiredForLateReaders ? null : reply;
    for (const read of readers) this.finish(read, read === first ? reply : lateReply);
  }

  /** Ends a read's wait for a fill. Without a reply, or behind a read that had none, it goes to the master. */
  private finish(read: Request, reply: Buffer | null): void {
    const { caller } = read;
    if (reply === null || (caller.uncachedReads > 0 && this.otherReads.overlaps(read))) {
      this.noteSent(read);
      this.host.sendToMaster(read);
    } else {
      this.context.counters.noteReply(read, reply, 0, reply.length);
      read.sink.deliver(read, reply, 0, reply.length);
    }
    this.host.writeOffsets.reading.add(read, -1);
    caller.cacheFills--;
    caller.endReadOffMaster();
  }

  private keyFor(hash: number): CachedKey {
    let key = this.keys.get(hash);
    if (key === undefined) this.keys.set(hash, (key = new CachedKey(hash, this.keys)));
    return key;
  }

  private noteKeyUsed(hash: number, isChanged: boolean): void {
    const key = this.keys.get(hash);
    if (key === undefined) return;
    if (isChanged) {
      this.shared.memory.counters.invalidations++;
      return this.shared.memory.remove(key);
    }
    key.neededCheckpoint = this.link!.checkpointsSent + 1;
    key.sharedFill = null;
  }

  private dropAll(): void {
    for (const key of this.keys.values()) this.shared.memory.remove(key);
  }
}
