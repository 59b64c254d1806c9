// One client's connection: reads its commands, and runs them as far as its replies allow.

import type { Socket } from 'node:net';
import type { User } from '../commands/acl/user.js';
import { Client, type ConnectionFacts, type Dispatched } from '../commands/routing/context.js';
import type { Limits } from '../config/settings.js';
import { formatAddress } from '../io/address.js';
import { READ_BUFFER } from '../io/buffers.js';
import { atEndOfTurn, beginRead, endRead, type TurnTask } from '../io/end-of-turn.js';
import { onReads } from '../io/raw-socket.js';
import { noteRead, type Reader } from '../io/write-batching.js';
import type { Args } from '../resp/args.js';
import { ARRAY, ERROR, ProtocolError } from '../resp/bytes.js';
import { error } from '../resp/encode.js';
import { LIMITS_BEFORE_AUTH, RequestScanner, type RequestLimits } from '../resp/request-scanner.js';
import { ROUTINE_WAIT_MS, type ConnectionOwner } from '../shard/connection-state.js';
import type { Caller, Request } from '../shard/request.js';
import { clock, microsSince, setClock } from '../stats/clock.js';
import { InputBuffer } from './input-buffer.js';
import type { BufferUse } from './memory-budget.js';
import { LARGE_REPLY, PipelineLimit } from './pipeline-limit.js';
import { ReplyQueue } from './reply-queue.js';

export interface SessionHost {
  readonly limits: Limits;
  readonly requestLimits: RequestLimits;
  /** The time in whole seconds, which is cheaper to read here than from the clock. */
  readonly seconds: number;
  /** Memory is short: a client waits for its replies before it sends much more. */
  readonly isMemoryTight: boolean;
  dispatch(args: Args, client: Client): Dispatched;
  /** The session may hold this much more than before. */
  noteGrowth(bytes: number): void;
  noteError(bytes: Buffer, start: number, end: number): void;
  noteLargeReply(request: Request, bytes: number): void;
  /** A bug: the session is closed, since its replies can no longer be trusted. */
  onCrash(session: Session, cause: unknown): void;
  onOverrun(session: Session, reason: string): void;
  onClose(session: Session): void;
}

/** Past either of these, or its window, a client's further commands wait. */
const MAX_SENT = 4 * 1024 * 1024;
const MAX_UNSENT_OUTPUT = 1024 * 1024;
/** How much input is read ahead of commands that wait for a shard. */
const READ_AHEAD = 64 * 1024;
/** The same while they wait for a master, since a client's hang-up comes behind all that it sent. */
const HELD_READ_AHEAD = 16 * 1024 * 1024;
/** When the proxy stops, a client is closed once it has been quiet for this long. */
const LINGER_MS = 250;

export class Session extends Client implements TurnTask, Reader, ConnectionOwner {
  countedIn = -1;
  /** It has been logged in at some time, even if RESET has logged it out since. */
  hasLoggedIn = false;

  private readonly pipelineLimit = new PipelineLimit();
  /** The bytes of its commands since it last had none under way. */
  private sentBytes = 0;
  private largestReply = 0;
  private readonly scanner = new RequestScanner();
  private readonly input = new InputBuffer(this.scanner);
  private readonly replyQueue: ReplyQueue;
  /** `input-ended`: the client has sent its last byte. `quitting`: no more of its commands run. */
  private state: 'open' | 'input-ended' | 'quitting' | 'closed' = 'open';
  /** Commands may be waiting in the scanner. */
  private isStalled = false;
  /** The scanner's current request has yet to be dispatched. */
  private hasRequest = false;
  /** While a handler's promise is pending: the pushes that must come after its reply. */
  private task: { readonly pushes: Buffer[]; bytes: number } | null = null;
  private isTurnDue = false;
  /** A command has had to wait for a master, and no further one has been dispatched since. */
  private isHeld = false;
  /** When it last sent anything or its input was last let flow again, by the statistics' clock. */
  private heardAt = 0;

  constructor(
    private readonly socket: Socket,
    caller: Caller,
    user: User | null,
    private readonly host: SessionHost,
  ) {
    super(caller, user);
    caller.connection.owner = this;
    this.replyQueue = new ReplyQueue(socket, caller);
    onReads(socket, READ_BUFFER, (bytes, length) => {
      beginRead();
      this.onData(bytes, length);
      noteRead(this);
      endRead();
    });
    socket.on('drain', () => this.scheduleTurn());
    socket.on('end', () => {
      this.noteEndOfInput();
      if (this.state === 'open') this.state = 'input-ended';
      if (caller.connection.hasGivenUp) this.quit();
      this.hangUp();
    });
    // A reset by the client is routine, and `close` follows it.
    socket.on('error', () => {});
    socket.on('close', () => this.destroy());
  }

  get isIdle(): boolean {
    return this.replyQueue.inFlight.length === 0;
  }

  get oldest(): Request | undefined {
    return this.replyQueue.inFlight.peek();
  }

  get underWay(): readonly Request[] {
    return this.replyQueue.inFlight.toArray();
  }

  get upcoming(): Buffer {
    return this.scanner.unread;
  }

  get facts(): ConnectionFacts {
    const { remoteAddress = '', remotePort = 0, localAddress = '', localPort = 0 } = this.socket;
    return {
      address: formatAddress({ host: remoteAddress || 'unix', port: remotePort }),
      localAddress: formatAddress({ host: localAddress || 'unix', port: localPort }),
      unreadInput: this.scanner.buffered,
      unsentOutput: this.replyQueue.unsent,
    };
  }

  reply(frame: Buffer): void {
    if (this.replyMode !== 'on' || this.state === 'closed') return;
    if (frame[0] === ERROR) this.host.noteError(frame, 0, frame.length);
    const isLarge = frame.length >= LARGE_REPLY;
    if (isLarge) this.admitLarge(frame.length);
    this.replyQueue.add(frame);
    if (isLarge) this.host.noteGrowth(frame.length);
    this.scheduleTurn();
  }

  expect(request: Request): void {
    this.replyQueue.inFlight.push(request);
  }

  deliver(request: Request, bytes: Buffer, start: number, end: number): void {
    try {
      if (bytes[start] === ERROR) this.host.noteError(bytes, start, end);
      const isLarge = end - start >= LARGE_REPLY;
      if (isLarge) this.admitLarge(end - start);
      else if (this.isStalled) this.pipelineLimit.widen();
      const isWanted = this.replyMode === 'on' && this.state !== 'closed';
      if (this.replyQueue.fill(request, bytes, start, isWanted ? end : start)) this.scheduleTurn();
      if (isLarge) this.host.noteLargeReply(request, end - start);
    } catch (cause) {
      this.onCrash(cause);
    }
  }

  keep(bytes: number): void {
    if (bytes >= LARGE_REPLY) this.admitLarge(bytes);
    this.replyQueue.queuedBytes += bytes;
    if (bytes >= LARGE_REPLY) this.host.noteGrowth(bytes);
  }

  push(frame: Buffer): void {
    if (this.state === 'closed') return;
    const { replyQueue, task, host } = this;
    const limit = host.limits.subscriberBytes;
    if (replyQueue.unsent + (task?.bytes ?? 0) > limit) {
      return host.onOverrun(
        this,
        `it is behind on its messages by more than limits.subscriberBytes (${limit})`,
      );
    }
    host.noteGrowth(frame.length);
    if (task === null || this.blocking !== null) {
      replyQueue.add(frame);
      return this.scheduleTurn();
    }
    task.pushes.push(frame);
    task.bytes += frame.length;
  }

  releasePushes(): void {
    const { task } = this;
    if (task === null || this.isExecuting) return;
    task.bytes = 0;
    for (const frame of task.pushes.splice(0)) this.replyQueue.add(frame);
  }

  quit(): void {
    if (this.state !== 'closed') this.state = 'quitting';
    this.hangUp();
  }

  watchForHangUp(): void {
    if (this.isHeld) return;
    this.isHeld = true;
    this.paceInput();
  }

  dropRemainingInput(): void {
    this.quit();
  }

  /** Runs what it has sent so far, and then hangs up. A blocked command ends as if it had timed out. */
  drain(): void {
    if (this.state === 'open') this.state = 'input-ended';
    this.hasHungUp = this.isDraining = true;
    void this.blocking?.unblock('TIMEOUT');
    this.scheduleTurn();
  }

  /** Closes it now, with this error if that would be the next thing it reads. */
  closeWithError(lastReply: Buffer): void {
    this.replyQueue.flush();
    if (
      this.replyQueue.unsent === 0 &&
      !this.isExecuting &&
      this.stream === null &&
      this.socket.writable
    ) {
      this.socket.write(lastReply);
    }
    this.destroy();
  }

  /** Null when it holds nothing. */
  bufferUse(): (BufferUse & { readonly session: Session }) | null {
    const { buffered } = this.scanner;
    const sent = this.isIdle ? 0 : this.sentBytes;
    const unsent = this.isClosed ? 0 : this.replyQueue.unsent + (this.task?.bytes ?? 0);
    if (unsent === 0) this.largestReply = 0;
    const bytes = buffered + sent + unsent + this.stateBytes;
    if (bytes === 0) return null;
    const largestFrame = Math.max(this.isStalled ? 0 : buffered, sent, this.largestReply);
    return { session: this, bytes, largestFrame, isClosable: !this.isClosed };
  }

  onCrash(cause: unknown): void {
    this.host.onCrash(this, cause);
  }

  destroy(): void {
    this.state = 'closed';
    this.socket.destroy();
    this.scanner.discard();
    this.noteEndOfInput();
    if (this.isClosed) return;
    this.isClosed = this.hasHungUp = this.caller.isGone = true;
    this.host.onClose(this);
  }

  /** Stalled commands resume here, so that no shard is re-entered while it delivers a reply. */
  endTurn(): void {
    if (this.isStalled) this.runCommands();
    this.isTurnDue = false;
    this.replyQueue.flushSoon();
    if (this.isIdle) this.input.giveBack();
    if (this.state === 'open' || this.state === 'closed' || !this.isIdle || this.task) return;
    if (this.state === 'quitting' || !this.isStalled) {
      this.state = 'closed';
      if (this.isDraining) this.linger();
      else this.socket.destroySoon();
    }
  }

  /** Closing under a client that is still writing resets the connection, and loses it its replies. */
  private linger(): void {
    const { socket } = this;
    socket.end().resume();
    socket.setTimeout(LINGER_MS, () => socket.destroySoon());
  }

  private noteEndOfInput(): void {
    const { connection } = this.caller;
    if (connection.hasInputEnded) return;
    connection.hasInputEnded = true;
    setClock();
    const isLong = (since: number): boolean => microsSince(since) >= 1000 * ROUTINE_WAIT_MS;
    const isWaiting =
      this.oldest === undefined ? this.task !== null : isLong(this.oldest.submittedAt);
    connection.hasGivenUp = isWaiting && isLong(this.heardAt) && this.state === 'open';
  }

  /** As in Redis, a blocked command ends with the client's input, or it would take a later element. */
  private hangUp(): void {
    this.hasHungUp = true;
    this.blocking?.cancel();
    this.scheduleTurn();
  }

  private onData(bytes: Buffer, length: number): void {
    if (this.state !== 'open') return;
    const { host } = this;
    if (host.seconds - this.activeAt > 1 && this.isIdle) this.pipelineLimit.reset();
    this.activeAt = host.seconds;
    this.heardAt = clock.micros;
    this.input.take(bytes, length);
    this.runCommands();
    host.noteGrowth(length);
  }

  /** One reply may be of any size; it is the next that finds the client too far behind. */
  private admitLarge(bytes: number): void {
    if (this.isClosed) return;
    const { host } = this;
    const limit = host.limits.clientOutputBytes;
    if (this.replyQueue.unsent > limit) {
      return host.onOverrun(
        this,
        `its unread replies are past limits.clientOutputBytes (${limit})`,
      );
    }
    this.pipelineLimit.fitTo(bytes);
    this.largestReply = Math.max(this.largestReply, bytes);
  }

  private runCommands(): void {
    const wasStalled = this.isStalled;
    try {
      this.isStalled = !this.dispatchAll();
    } catch (cause) {
      this.isStalled = false;
      if (!(cause instanceof ProtocolError)) return this.host.onCrash(this, cause);
      this.reply(error(`ERR Protocol error: ${cause.message}`, 'latin1'));
      this.quit();
    }
    if (this.isStalled || wasStalled) this.paceInput();
  }

  private paceInput(): void {
    const { host } = this;
    // A client that is not reading may be stuck in writing a long pipeline, and a blocked one's
    // hang-up comes behind all that it has sent, so their input is taken.
    const needsInput = this.socket.writableLength > MAX_UNSENT_OUTPUT || this.blocking !== null;
    const usual = this.isHeld && !host.isMemoryTight ? HELD_READ_AHEAD : READ_AHEAD;
    const readAhead = needsInput && this.user !== null ? host.limits.requestBytes : usual;
    if (this.isStalled && this.scanner.buffered > readAhead) return void this.socket.pause();
    // The end of its input may have been waiting behind the pause.
    if (this.socket.isPaused()) this.heardAt = clock.micros;
    this.socket.resume();
  }

  /** Returns false when it had to stop with commands left. */
  private dispatchAll(): boolean {
    const { scanner, host, replyQueue, pipelineLimit } = this;
    if (this.task !== null || replyQueue.unsent > MAX_UNSENT_OUTPUT) return false;
    const maxSent = host.isMemoryTight ? READ_AHEAD : MAX_SENT;
    const fullAt = replyQueue.added + MAX_UNSENT_OUTPUT;
    while (this.state === 'open' || this.state === 'input-ended') {
      const { length } = replyQueue.inFlight;
      if (length === 0) this.sentBytes = 0;
      else if (length >= pipelineLimit.commands || this.sentBytes > maxSent) return false;
      if (replyQueue.added > fullAt) return this.yieldToOtherClients();
      this.hasLoggedIn ||= this.user !== null;
      scanner.limits = this.user === null ? LIMITS_BEFORE_AUTH : host.requestLimits;
      if (!this.hasRequest && !scanner.next()) break;
      const { args } = scanner;
      const outcome = host.dispatch(args, this);
      this.hasRequest = outcome === false;
      if (outcome !== false) {
        this.sentBytes += args.end - args.start;
        this.isHeld = false;
      }
      if (outcome !== true || !this.mayReuseInput) this.input.detach();
      if (outcome === true) continue;
      if (outcome !== false) this.awaitTask(outcome);
      return false;
    }
    return true;
  }

  /** Nothing points into the last command's bytes once it has its reply. */
  private get mayReuseInput(): boolean {
    return this.transaction === null && this.lastCommand?.hasKeys === true;
  }

  /** Lets other clients have their turn amid a long run of commands that the proxy answers itself. */
  private yieldToOtherClients(): false {
    setImmediate(() => this.scheduleTurn());
    return false;
  }

  private awaitTask(outcome: Promise<void>): void {
    const pushes: Buffer[] = [];
    this.task = { pushes, bytes: 0 };
    outcome.then(
      () => {
        this.task = null;
        // Once out of subscriber mode, a RESP2 client would take a message for a reply.
        const isWanted = (frame: Buffer): boolean => frame[0] !== ARRAY || this.isSubscriberOnly;
        for (const frame of pushes.filter(isWanted)) this.push(frame);
        this.scheduleTurn();
      },
      (cause: unknown) => this.host.onCrash(this, cause),
    );
  }

  private scheduleTurn(): void {
    if (this.isTurnDue) return;
    this.isTurnDue = true;
    atEndOfTurn(this);
  }
}
