// One pipelined connection to a node: greets it, then pairs each reply frame with its request.

import type { Address } from '../../io/address.js';
import { Queue } from '../../io/queue.js';
import { tlsHint } from '../../io/tls.js';
import { ReplyAssembly } from '../../resp/reply-assembly.js';
import { BULK, ERROR, NO_BYTES, ProtocolError, PUSH, startsWith } from '../../resp/bytes.js';
import { decodeReply } from '../../resp/decode.js';
import { command, error, type Word } from '../../resp/encode.js';
import { INCOMPLETE, ReplyScanner } from '../../resp/reply-scanner.js';
import type { ShardContext } from '../context.js';
import { CONTROL_PROFILE, type LinkProfile } from './link-profile.js';
import { UNFOLLOWING_NAME, type LinkUse } from './epoch-guard.js';
import { Caller, NO_KEY, Request, type ReplySink } from '../request.js';
import type { Failure, Timer, Transport, TransportListener } from '../runtime.js';
import {
  handshakeQuestions,
  isLeftInTransaction,
  readHandshake,
  type Answers,
  type Handshake,
  type Questions,
} from './handshake.js';

export interface LinkOwner {
  /** `data` unless it says otherwise. */
  readonly use?: LinkUse;
  /** It reads from a replica, which a cluster allows only on request. */
  readonly isReadOnly?: boolean;
  /** Its greeting then finds out whether the node takes MULTI and EXEC. */
  readonly sendsTransactions?: boolean;
  onReady?(handshake: Handshake): void;
  /** Returns false for a push that stands as the reply to a command, as SUBSCRIBE's does. */
  onPush?(bytes: Buffer, start: number, end: number): boolean;
  /** A reply to a client's command. `earlyError` is the first error in a transaction's preamble. */
  onReply?(request: Request, bytes: Buffer, start: number, end: number, earlyError: Buffer): void;
  /** Comes before `onReply` for that transaction. */
  onMultiRefused?(request: Request, reply: Buffer): void;
  beforeFlush?(): void;
  /** Not called after `close`. */
  onFailure(failure: Failure): void;
}

const NO_ROOM = Buffer.from('-ERR max number of clients');
const UNWANTED = error('ERR the client has left');
const ENDLESS_TRANSACTION: Failure = {
  kind: 'unsupported',
  detail: 'ERR the master takes MULTI, but neither EXEC nor DISCARD',
};
/** Those with a node that has answered, so that their TLS settings are known to be right. */
const SHARDS_THAT_HAVE_ANSWERED = new WeakSet<ShardContext>();
const PROXY_ITSELF = new Caller(0, CONTROL_PROFILE);

/** A command of the proxy's own. It may be on a link many times at once. */
export function controlRequest(words: readonly Word[], deliver: ReplySink['deliver']): Request {
  return rawControlRequest(command(words), deliver);
}

export function rawControlRequest(frame: Buffer, deliver: ReplySink['deliver']): Request {
  return new Request({ deliver }, PROXY_ITSELF, 'control', NO_KEY, frame, 0, frame.length);
}

/** Stands in the queue for a request that was withdrawn, and swallows its reply. */
const WITHDRAWN = controlRequest([], () => {});

export class Link implements TransportListener {
  private readonly transport: Transport;
  private readonly sent = new Queue<Request>();
  private readonly scanner = new ReplyScanner();
  private readonly assembly = new ReplyAssembly();
  /** The first byte of the frame that is being put together. */
  private frameType = 0;
  private skippedSoFar = 0;
  private earlyError: Buffer = NO_BYTES;
  private deadline: Timer;
  private silentTicks = 0;
  private name = UNFOLLOWING_NAME;
  private cannotReadRecord = false;
  private isHandshakeDone = false;
  private isClosed = false;

  /** Without a lane there is no greeting, and commands may be sent at once. */
  constructor(
    private readonly context: ShardContext,
    address: Address,
    private readonly profile: LinkProfile | null,
    private readonly owner: LinkOwner,
  ) {
    this.transport = context.runtime.connect(address, this);
    this.deadline = this.failLater('connect-timeout', 'no connection');
  }

  get isIdle(): boolean {
    return this.sent.length === 0;
  }

  /** The clients' commands that have no reply, in order. Not for the hot path. */
  get commands(): Request[] {
    return this.sent.toArray().filter(({ access }) => access !== 'control');
  }

  /** Only once the link is ready. */
  send(request: Request): void {
    this.sent.push(request);
    this.transport.write(request.bytes, request.start, request.end);
  }

  /** Sends the proxy's own commands, and hands over their decoded replies together. */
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
   * Call once a tick while a reply is wanted; returns how many ticks the node has been silent.
   * Ticks, not time: when the proxy itself stalls, replies wait unread and the node is not to blame.
   */
  countSilence(isWaiting: boolean): number {
    return (this.silentTicks = isWaiting ? this.silentTicks + 1 : 0);
  }

  /** Offers each unanswered command to `take`, and forgets those that it takes. */
  withdraw(take: (request: Request) => boolean): void {
    for (const request of this.sent.drain()) this.sent.push(take(request) ? WITHDRAWN : request);
  }

  /** For a link that carries no key, and so outlives a layout. */
  rename(): void {
    const name = this.wantedName;
    if (!this.isHandshakeDone || name === this.name) return;
    this.send(controlRequest(['CLIENT', 'SETNAME', (this.name = name)], () => {}));
  }

  /** The last commands, of which the node cannot have had a byte. */
  unsent(): Set<Request> {
    const unsent = new Set<Request>();
    let bytes = this.transport.unsentBytes ?? 0;
    for (const request of bytes > 0 ? this.sent.toArray().reverse() : []) {
      if (request === WITHDRAWN || (bytes -= request.end - request.start) < 0) break;
      unsent.add(request);
    }
    return unsent;
  }

  /** Returns the clients' commands that were sent and not answered, in order. */
  close(): Request[] {
    this.isClosed = true;
    this.deadline.cancel();
    this.transport.close();
    return this.sent.drain().filter((request) => request.access !== 'control');
  }

  onConnect(): void {
    this.deadline.cancel();
    const { profile } = this;
    if (profile === null) return;
    this.deadline = this.failLater('silent', 'no reply to the greeting');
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

  onBytes(bytes: Buffer, length: number): void {
    this.silentTicks = 0;
    try {
      for (let start = 0; start < length && !this.isClosed;) {
        const end = this.scanner.scan(bytes, start, length);
        if (end === INCOMPLETE) return this.keepPiece(bytes.subarray(start, length));
        if (this.assembly.length === 0) {
          this.onFrame(bytes, start, end);
        } else {
          const frame = this.assembly.finish(bytes.subarray(start, end));
          this.onFrame(frame, 0, frame.length);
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
      if (this.name !== this.wantedName) return 'the layout has changed';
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

  /** A reply that its client cannot have is read past, since closing the link would hurt the others. */
  private keepPiece(piece: Buffer): void {
    const { assembly } = this;
    const head = this.sent.peek();
    const { remaining } = this.scanner;
    const { replyBytes } = this.context.options.limits;
    if (assembly.length === 0) this.frameType = piece[0]!;
    const isReply = this.frameType !== PUSH;
    if (isReply && head === undefined) throw new ProtocolError('a reply that no command asked for');
    if (isReply && head!.access !== 'control' && !assembly.isSkipping) {
      const limit = head!.caller.isGone ? null : this.limitPassedBy(head!, piece.length, remaining);
      if (limit) this.context.log.warn({ client: head!.caller.id, limit }, 'dropping a reply');
      if (head!.caller.isGone) assembly.skip(UNWANTED);
      else if (limit)
        assembly.skip(error(`ERR the command ran, but its reply is larger than ${limit}`));
    }
    assembly.add(piece, remaining, replyBytes);
  }

  private limitPassedBy({ sink }: Request, more: number, remaining: number): string | null {
    const { replyBytes, listReplyBytes } = this.context.options.limits;
    if (sink.assembled !== undefined) sink.assembled += more;
    const bytes = (sink.assembled ?? this.assembly.length + more) + remaining;
    if (bytes > replyBytes) return `limits.replyBytes (${replyBytes})`;
    // A value is bounded by the node, and is put together in place. A list is neither.
    const isLongList = this.frameType !== BULK && bytes > listReplyBytes;
    return isLongList ? `limits.listReplyBytes (${listReplyBytes})` : null;
  }

  private onFrame(bytes: Buffer, start: number, end: number): void {
    if (bytes[start] === PUSH && this.owner.onPush?.(bytes, start, end)) return;
    if (!this.isHandshakeDone && startsWith(bytes, start, end, NO_ROOM)) {
      const detail = `${bytes.toString('latin1', start + '-ERR '.length, end - 2)} (maxclients)`;
      return this.onClose({ kind: 'full', detail });
    }
    const request = this.sent.peek();
    if (request === undefined) throw new ProtocolError('a reply that no command asked for');
    const { earlyError } = this;
    if (request.skippedReplies > 0) {
      // A subscription to several names has a confirmation for each, or else one error.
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
