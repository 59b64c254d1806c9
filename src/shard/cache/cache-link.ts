// The link on which one shard's near cache reads from the master, and hears of changes to what it has read.
//
// Replies and invalidations arrive on it in the master's own order. After each batch of reads it sends a
// checkpoint. Once that is answered, every change from before it was sent has been reported.

import type { Address } from '../../io/address.js';
import { ARRAY, ERROR, INTEGER, isNil, startsWith } from '../../resp/bytes.js';
import { ErrorReply } from '../../resp/decode.js';
import type { Word } from '../../resp/encode.js';
import {
  countAt,
  elementsOf,
  firstElement,
  payloadOf,
  payloadsOf,
} from '../../resp/reply-scanner.js';
import type { ShardContext } from '../context.js';
import type { Handshake } from '../link/handshake.js';
import { NOT_SHARED, type LinkProfile } from '../link/link-profile.js';
import { controlRequest, Link, type LinkOwner } from '../link/link.js';
import { Caller, NO_KEY, Request, type ReplySink } from '../request.js';
import type { Failure } from '../runtime.js';

export interface Checkpoint {
  readonly number: number;
  readonly sentAt: number;
  /** The master's replication offset, or null if the shard does not track offsets. */
  readonly offset: number | null;
}

export interface CacheLinkOwner {
  /** `keys` is null when any key may have changed. */
  onInvalidation(keys: readonly Buffer[] | null): void;
  onCheckpoint(checkpoint: Checkpoint): void;
  onFailure(failure: Failure): void;
}

export interface ReadListener {
  /** Receives the reply, unless that is an error. Its bytes are valid only during this call. */
  onReply(bytes: Buffer, start: number, end: number): void;
  onTtl(ms: number): void;
}

const NO_RIGHT = /^(NOPERM|ERR unknown command)/;
/** Redis and Valkey have different names for the number of hashes that have fields with an expiry. */
const NO_EXPIRING_FIELDS = /,(subexpiry|keys_with_volatile_items)=0\b/;
const ROLE_MASTER = Buffer.from('$6\r\nmaster\r\n');
const PROFILE: LinkProfile = { id: NOT_SHARED, protocol: 3, db: 0 };
const THE_CACHE = new Caller(0, PROFILE);

export class CacheLink implements LinkOwner {
  /** True once the master tracks what this link reads. */
  isReady = false;
  checkpointsSent = 0;
  checkpointSentAt = 0;
  private readonly link: Link;
  private mayFieldsExpire = true;
  private db: number;
  private isCheckpointDue = false;

  /** The link must reach the process `runId`, which the shard has confirmed as its master. */
  constructor(
    private readonly context: ShardContext,
    address: Address,
    private readonly master: { readonly runId: string | null; readonly tracksOffsets: boolean },
    private readonly owner: CacheLinkOwner,
  ) {
    this.db = context.options.backend.db;
    this.link = new Link(context, address, { ...PROFILE, db: this.db }, this);
  }

  /** Returns for how many ticks the master has left this link's commands unanswered. */
  tick(): number {
    return this.link.countSilence(!this.link.isIdle);
  }

  /** Sends a read, and asks when each of its keys expires. The next checkpoint follows their replies. */
  read(request: Request, keys: readonly Buffer[], listener: ReadListener): void {
    const { link } = this;
    const { db } = request.caller.profile;
    if (db !== this.db) this.require(['SELECT', (this.db = db)]);
    let isRefused = false;
    const sink: ReplySink = {
      deliver(_, bytes, start, end) {
        isRefused = bytes[start] === ERROR;
        if (!isRefused) listener.onReply(bytes, start, end);
      },
    };
    link.send(
      new Request(
        sink,
        THE_CACHE,
        'master-read',
        NO_KEY,
        request.bytes,
        request.start,
        request.end,
      ),
    );
    const onTtl: ReplySink['deliver'] = (_, bytes, start, end) => {
      const text = bytes.toString('latin1', start + 1, end - 2);
      if (bytes[start] === INTEGER) listener.onTtl(Number(text));
      else if (isRefused || !NO_RIGHT.test(text)) listener.onTtl(0);
      else link.onClose({ kind: 'unsupported', detail: text });
    };
    for (const key of keys) link.send(controlRequest(['PTTL', key], onTtl));
    this.isCheckpointDue = true;
  }

  /**
   * PTTL does not tell when a hash's fields expire. So after the read of a hash, this calls `onFound` unless
   * the master has no hash with such fields.
   */
  checkForExpiringFields(onFound: () => void): void {
    if (!this.mayFieldsExpire) return;
    this.link.ask({ info: ['INFO', 'keyspace'] }, ({ info }) => {
      const lines = typeof info === 'string' ? (info.match(/^db\d+:.*/gm) ?? []) : null;
      if (!lines?.every((line) => NO_EXPIRING_FIELDS.test(line))) onFound();
    });
  }

  sendCheckpoint(): void {
    const number = ++this.checkpointsSent;
    const sentAt = (this.checkpointSentAt = this.context.runtime.now());
    const { tracksOffsets } = this.master;
    this.isCheckpointDue = false;
    this.link.send(
      controlRequest([tracksOffsets ? 'ROLE' : 'PING'], (_, bytes, start, end) => {
        const role = bytes[start] === ARRAY ? firstElement(bytes, start) : -1;
        const isMaster = tracksOffsets
          ? role !== -1 && startsWith(bytes, role, end, ROLE_MASTER)
          : bytes[start] !== ERROR;
        if (!isMaster)
          return this.link.onClose({
            kind: 'wrong-role',
            detail: 'the node is not a working master',
          });
        const offset = tracksOffsets ? countAt(bytes, role + ROLE_MASTER.length) : null;
        this.owner.onCheckpoint({ number, sentAt, offset });
      }),
    );
  }

  close(): void {
    this.link.close();
  }

  onReady({ role, runId }: Handshake): void {
    if (role !== 'master' || runId !== this.master.runId)
      return this.link.onClose({
        kind: 'wrong-role',
        detail: 'the node is not the confirmed master',
      });
    this.require(['CLIENT', 'TRACKING', 'ON']);
    this.link.ask({ info: ['COMMAND', 'INFO', 'hpttl'] }, ({ info }) => {
      this.mayFieldsExpire = !Array.isArray(info) || info[0] !== null;
      this.isReady = true;
    });
  }

  onPush(bytes: Buffer, start: number, end: number): boolean {
    const [kind, keys] = elementsOf(bytes.subarray(start, end)) as [Buffer, Buffer];
    if (payloadOf(kind).toString() === 'invalidate')
      this.owner.onInvalidation(isNil(keys, 0) ? null : payloadsOf(keys));
    return true;
  }

  onReply(request: Request, bytes: Buffer, start: number, end: number): void {
    request.sink.deliver(request, bytes, start, end);
  }

  beforeFlush(): void {
    if (this.isCheckpointDue) this.sendCheckpoint();
  }

  onFailure(failure: Failure): void {
    this.owner.onFailure(failure);
  }

  /** Sends a command without which the link's replies would be wrong. */
  private require(words: readonly Word[]): void {
    this.link.ask({ reply: words }, ({ reply }) => {
      if (reply instanceof ErrorReply)
        this.link.onClose({ kind: 'unsupported', detail: reply.message });
    });
  }
}
