// Link, one pipelined connection to a node. It runs the handshake, and then pairs each reply frame
// with its request.

import type { Address } from '../../io/address.js';
import { NO_BYTES } from '../../io/buffers.js';
import { releaseFrame } from '../../io/large-frames.js';
import { Queue } from '../../io/queue.js';
import { tlsHint } from '../../io/tls.js';
import { BULK, ERROR, ProtocolError, PUSH, startsWith } from '../../resp/bytes.js';
import { decodeReply } from '../../resp/decode.js';
import { command, error, type Word } from '../../resp/encode.js';
import { ReplyAssembly } from '../../resp/reply-assembly.js';
import { INCOMPLETE, ReplyScanner } from '../../resp/reply-scanner.js';
import { clock } from '../../stats/clock.js';
import type { NodeName } from '../../stats/command-timing.js';
import type { ShardContext } from '../context.js';
import { Caller, NO_KEY, Request, type ReplySink } from '../request.js';
import type { Failure, Timer, Transport, TransportListener } from '../runtime.js';
import { LAYOUT_HAS_CHANGED, UNFOLLOWING_NAME, type LinkUse } from './epoch-guard.js';
import {
  handshakeQuestions,
  isLeftInTransaction,
  readHandshake,
  type Answers,
  type Handshake,
  type Questions,
} from './handshake.js';
import { CONTROL_PROFILE, type LinkProfile } from './link-profile.js';

export interface LinkOwner {
  /** What the link is used for, which appears in its name. The default is `data`. */
  readonly use?: LinkUse;
  /** True if the link reads from a replica, which a cluster allows only after READONLY. */
  readonly isReadOnly?: boolean;
  /** If true, the handshake also checks that the node accepts MULTI and EXEC. */
  readonly sendsTransactions?: boolean;
  onReady?(handshake: Handshake): void;
  /**
   * Receives a RESP3 push. Returns false if the push is the reply to a command, as for SUBSCRIBE.
   */
  onPush?(bytes: Buffer, start: number, end: number): boolean;
  /**
   * Receives the reply to a client's command. For a transaction, `earlyError` is the first error
   * among the replies before EXEC's. It is empty if there was none.
   */
  onReply?(request: Request, bytes: Buffer, start: number, end: number, earlyError: Buffer): void;
  /** Called when the node refuses a transaction's MULTI, before `onReply` for that transaction. */
  onMultiRefused?(request: Request, reply: Buffer): void;
  beforeFlush?(): void;
  /** Called when the link fails. It is never called after `close`. */
  onFailure(failure: Failure): void;
}

const MAX_CLIENTS_ERROR = Buffer.from('-ERR max number of clients');
const CLIENT_LEFT_ERROR = error('ERR the client has left');
const ENDLESS_TRANSACTION: Failure = {
  kind: 'unsupported',
  detail: 'ERR the master takes MULTI, but neither EXEC nor DISCARD',
};
/**
 * The shards in which some node has answered a handshake, which shows that their TLS settings are
 * right.
 */
const SHARDS_THAT_HAVE_ANSWERED = new WeakSet<ShardContext>();
const PROXY_ITSELF = new Caller(0, CONTROL_PROFILE);

/**
 * Builds a request for one of the proxy's own commands. The same request may be in flight on a link
 * several times at once.
 */
export function controlRequest(words: readonly Word[], deliver: ReplySink['deliver']): Request {
  return rawControlRequest(command(words), deliver);
}

export function rawControlRequest(frame: Buffer, deliver: ReplySink['deliver']): Request {
  return new Request({ deliver }, PROXY_ITSELF, 'control', NO_KEY, frame, 0, frame.length);
}

/** Takes the place of a withdrawn request in the queue, and discards its reply. */
const WITHDRAWN = controlRequest([], () => {});

export class Link implements TransportListener {
  private readonly node: NodeName;
  private readonly transport: Transport;
  private readonly sent = new Queue<Request>();
  private readonly scanner = new ReplyScanner();
  private readonly assembly = new ReplyAssembly();
  /** The type byte of the frame that is being assembled. */
  private frameType = 0;
  /** How many of that frame's bytes, received or announced, count towards its sink's `assembled`. */
  private countedBytes = 0;
  private skippedSoFar = 0;
  private earlyError: Buffer = NO_BYTES;
  private deadline: Timer;
  private silentTicks = 0;
  private name = UNFOLLOWING_NAME;
  private cannotReadRecord = false;
  private isHandshakeDone = false;
  private isClosed = false;

  /** If `profile` is null, the link runs no handshake, and commands may be sent at once. */
  constructor(
    private readonly context: ShardContext,
    address: Address,
    private readonly profile: LinkProfile | null,
    private readonly owner: LinkOwner,
  ) {
    this.node = { shard: context.name, address };
    this.transport = context.runtime.connect(address, this);
    this.deadline = this.failLater('connect-timeout', 'no connection');
  }

  get isIdle(): boolean {
    return this.sent.length === 0;
  }

  /** The clients' commands that have no reply yet, in order. This is too slow for the hot path. */
  get commands(): Request[] {
    return this.sent.toArray().filter(({ access }) => access !== 'control');
  }

  /** Sends a request. A client's command may be sent only once the link is ready. */
  send(request: Request): void {
    request.node = this.node;
    request.sentAt = clock.micros;
    this.sent.push(request);
    this.transport.write(request.bytes, request.start, request.end);
  }

  /**
   * Sends several of the proxy's own commands, and calls `then` once with all the decoded replies.
   */
  ask<Name extends string>(
    questions: Questions<Name>,
    then: (answers: Answers<Name>) => void,
  ): void {
    const entries = Object.entries(questions) as [Name, Word[]][];
    const answers: Answers<Name> = {};
    for (const entry of entries) {
      this.send(
        controlRequest(entry[1], (_, bytes, start) => {
          answers[entry[0]] = decodeReply(bytes, start, this.context.options.limits.replyDepth);
          if (entry === entries.at(-1)) then(answers);
        }),
      );
    }
  }

  /**
   * Call once per tick. Returns for how many ticks the node has been silent while a reply was
   * wanted. It counts ticks rather than time because replies wait unread when the proxy itself
   * stalls, and the node is not to blame for that.
   */
  countSilence(isWaiting: boolean): number {
    return (this.silentTicks = isWaiting ? this.silentTicks + 1 : 0);
  }

  /** Offers each unanswered request to `take`. The replies to those that it takes are discarded. */
  withdraw(take: (request: Request) => boolean): void {
    this.countFrame(0);
    for (const request of this.sent.drain()) this.sent.push(take(request) ? WITHDRAWN : request);
  }

  /**
   * Updates the link's name after a layout change. This is only for links that carry no keys, since
   * only those outlive a layout.
   */
  rename(): void {
    const name = this.wantedName;
    if (!this.isHandshakeDone || name === this.name) return;
    this.send(controlRequest(['CLIENT', 'SETNAME', (this.name = name)], () => {}));
  }

  /** Returns the most recent requests, of which the node cannot have received a single byte. */
  unsent(): Set<Request> {
    const unsent = new Set<Request>();
    let bytes = this.transport.unsentBytes ?? 0;
    for (const request of bytes > 0 ? this.sent.toArray().reverse() : []) {
      if (request === WITHDRAWN || (bytes -= request.end - request.start) < 0) break;
      unsent.add(request);
    }
    return unsent;
  }

  /**
   * Closes the link, and returns the clients' commands that were sent and not answered, in order.
   */
  close(): Request[] {
    this.isClosed = true;
    this.deadline.cancel();
    this.transport.close();
    this.countFrame(0);
    return this.sent.drain().filter((request) => request.access !== 'control');
  }

  onConnect(): void {
    this.deadline.cancel();
    const { profile } = this;
    if (profile === null) return;
    this.deadline = this.failLater('silent', 'no reply to the handshake');
    this.name = this.wantedName;
    const questions = handshakeQuestions(profile, this.context, this.name, this.owner);
    this.ask(questions, (answers) => {
      const handshake = readHandshake(profile, answers);
      if (!isLeftInTransaction(answers)) return this.onHandshake(handshake);
      this.ask({ discard: ['DISCARD'] }, ({ discard }) =>
        this.onHandshake(discard === 'OK' ? handshake : ENDLESS_TRANSACTION),
      );
    });
  }

  beforeFlush(): void {
    this.owner.beforeFlush?.();
  }

  nextReadBuffer(): Buffer | null {
    return this.assembly.room;
  }

  onBytes(bytes: Buffer, length: number): void {
    this.silentTicks = 0;
    try {
      for (let start = 0; start < length && !this.isClosed;) {
        const end = this.scanner.scan(bytes, start, length);
        if (end === INCOMPLETE) return this.keepPiece(bytes.subarray(start, length));
        if (this.assembly.length === 0) {
          this.onFrame(bytes, start, end);
        } else {
          this.dropIfTooLarge(end - start);
          this.countedBytes = 0;
          const frame = this.assembly.finish(bytes.subarray(start, end));
          this.onFrame(frame, 0, frame.length);
          releaseFrame(frame);
        }
        start = end;
      }
    } catch (cause) {
      if (!(cause instanceof ProtocolError)) {
        this.context.log.error({ err: cause }, 'closing a link after an internal error');
      }
      this.onClose({ kind: 'garbled', detail: (cause as Error).message });
    }
  }

  onClose(failure: Failure): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.deadline.cancel();
    this.transport.close();
    this.owner.onFailure(this.withHint(failure));
  }

  private get wantedName(): string {
    const name = this.context.epochGuard?.nameFor(this.owner.use ?? 'data');
    return name === undefined || this.cannotReadRecord ? UNFOLLOWING_NAME : name;
  }

  private onHandshake(handshake: Handshake | Failure): void {
    this.deadline.cancel();
    this.isHandshakeDone = true;
    SHARDS_THAT_HAVE_ANSWERED.add(this.context);
    if (!('role' in handshake)) return this.onClose(handshake);
    if (handshake.nodeId !== undefined && this.context.isStranger?.(handshake.nodeId)) {
      return this.onClose({ kind: 'wrong-role', detail: 'the node belongs to another cluster' });
    }
    const objection = this.checkLayout(handshake);
    if (objection === null) this.owner.onReady!(handshake);
    else this.onClose({ kind: 'outdated', detail: objection });
  }

  private checkLayout({ record = '' }: Handshake): string | null {
    const { use = 'data' } = this.owner;
    const objection = this.context.epochGuard?.checkRecord(record ?? '') ?? null;
    if (use === 'data' || use === 'mover') {
      if (objection !== null) return objection;
      if (this.name !== this.wantedName) return LAYOUT_HAS_CHANGED;
    }
    this.cannotReadRecord = record === null;
    this.rename();
    return null;
  }

  private withHint(failure: Failure): Failure {
    const { backend } = this.context.options;
    const { kind, detail } = failure;
    const mayBeTls = kind === 'reset' || (kind === 'connect-timeout' && backend.tls);
    if (!mayBeTls || SHARDS_THAT_HAVE_ANSWERED.has(this.context) || this.profile === null)
      return failure;
    return { kind, detail: `${detail}; ${tlsHint(backend, 'backend')}` };
  }

  /**
   * Stores part of an incomplete frame. If the reply is too large or its client has left, the reply
   * is read and discarded, because closing the link would hurt the other clients on it.
   */
  private keepPiece(piece: Buffer): void {
    const { assembly } = this;
    const head = this.sent.peek();
    const { remaining } = this.scanner;
    const { replyBytes } = this.context.options.limits;
    if (assembly.length === 0) this.frameType = piece[0]!;
    const isReply = this.frameType !== PUSH;
    if (isReply && head === undefined) throw new ProtocolError('a reply that no command asked for');
    if (isReply && head!.access !== 'control' && !assembly.isSkipping && head!.caller.isGone)
      assembly.skip(CLIENT_LEFT_ERROR);
    this.dropIfTooLarge(piece.length + remaining);
    assembly.add(piece, remaining, replyBytes);
  }

  /** The frame that is being assembled is now known to have at least `more` further bytes. */
  private dropIfTooLarge(more: number): void {
    const { assembly } = this;
    const head = this.sent.peek();
    if (this.frameType === PUSH || !head || head.access === 'control' || assembly.isSkipping)
      return;
    const limit = this.limitPassedBy(this.countFrame(assembly.length + more));
    if (limit === null) return;
    this.context.log.warn({ client: head.caller.id, limit }, 'dropping a reply');
    assembly.skip(error(`ERR the command ran, but its reply is larger than ${limit}`));
  }

  /**
   * Records the size of the current frame, and returns it together with the reply's other parts. The size goes
   * back to 0 when the read may be sent again, so that it does not count twice.
   */
  private countFrame(bytes: number): number {
    const sink = this.sent.peek()?.sink;
    if (sink?.assembled === undefined) return bytes;
    sink.assembled += bytes - this.countedBytes;
    this.countedBytes = bytes;
    return sink.assembled;
  }

  private limitPassedBy(bytes: number): string | null {
    const { replyBytes, listReplyBytes } = this.context.options.limits;
    if (bytes > replyBytes) return `limits.replyBytes (${replyBytes})`;
    // The node limits the size of a bulk string, and it is assembled in place. Neither is true of
    // an aggregate, so aggregates have a limit of their own.
    const isLongList = this.frameType !== BULK && bytes > listReplyBytes;
    return isLongList ? `limits.listReplyBytes (${listReplyBytes})` : null;
  }

  private onFrame(bytes: Buffer, start: number, end: number): void {
    if (bytes[start] === PUSH && this.owner.onPush?.(bytes, start, end)) return;
    if (!this.isHandshakeDone && startsWith(bytes, start, end, MAX_CLIENTS_ERROR)) {
      const detail = `${bytes.toString('latin1', start + '-ERR '.length, end - 2)} (maxclients)`;
      return this.onClose({ kind: 'full', detail });
    }
    const request = this.sent.peek();
    if (request === undefined) throw new ProtocolError('a reply that no command asked for');
    const { earlyError } = this;
    if (request.skippedReplies > 0) {
      // A subscription to several channels gets one confirmation for each, or else a single error.
      const isRefusedWhole = request.access === 'control' && bytes[start] === ERROR;
      if (this.skippedSoFar++ < request.skippedReplies && !isRefusedWhole) {
        if (bytes[start] === ERROR && earlyError === NO_BYTES) {
          this.earlyError = Buffer.from(bytes.subarray(start, end));
          if (this.skippedSoFar === 1) this.owner.onMultiRefused?.(request, this.earlyError);
        }
        return;
      }
      this.skippedSoFar = 0;
      this.earlyError = NO_BYTES;
    }
    this.sent.shift();
    if (request.access === 'control') request.sink.deliver(request, bytes, start, end);
    else this.owner.onReply!(request, bytes, start, end, earlyError);
  }

  private failLater(kind: Failure['kind'], what: string): Timer {
    const ms = this.context.options.backend.connectTimeoutMs;
    return this.context.runtime.after(ms, () =>
      this.onClose({ kind, detail: `${what} within ${ms} ms` }),
    );
  }
}
