// Session, one client's connection. It reads the client's commands and dispatches them, and stops
// doing so while too many are unanswered or too many replies are unread.

import type { User } from '../commands/acl/user.js';
import { Client, type ConnectionFacts, type Dispatched } from '../commands/routing/context.js';
import type { SlowLog } from '../commands/services/slow-log.js';
import type { ListenerSettings } from '../config/listener-entry.js';
import type { Limits } from '../config/settings.js';
import { formatAddress } from '../io/address.js';
import type { ClientSocket, SocketEvents } from '../io/client-socket.js';
import { atEndOfTurn, beginRead, endRead, type TurnTask } from '../io/end-of-turn.js';
import { noteRead, type Reader } from '../io/write-batching.js';
import type { Args } from '../resp/args.js';
import { ARRAY, ERROR, ProtocolError, PUSH } from '../resp/bytes.js';
import { error } from '../resp/encode.js';
import {
  LIMITS_BEFORE_AUTH,
  RequestTooLarge,
  type RequestLimits,
} from '../resp/request-scanner.js';
import { ROUTINE_WAIT_MS, type ConnectionOwner } from '../shard/connection-state.js';
import type { Caller, Request } from '../shard/request.js';
import { clock, microsSince, setClock } from '../stats/clock.js';
import type { CloseReason } from '../stats/close-reason.js';
import { InputBuffer } from './input-buffer.js';
import type { BufferUse } from './memory-budget.js';
import { LARGE_REPLY, PipelineLimit } from './pipeline-limit.js';
import { ReplyQueue } from './reply-queue.js';

export interface SessionHost {
  readonly limits: Limits;
  readonly slowLog: SlowLog;
  readonly requestLimits: RequestLimits;
  /** The time in whole seconds, which is cheaper to read here than from the clock. */
  readonly seconds: number;
  /** True when memory is short, so a client must wait for its replies before it sends much more. */
  readonly isMemoryTight: boolean;
  dispatch(args: Args, client: Client): Dispatched;
  /** Notes that a session may now buffer this many more bytes than before. */
  noteGrowth(bytes: number): void;
  noteError(bytes: Buffer, start: number, end: number): void;
  noteFailedRequest(request: Request): void;
  /** Counts an error from the proxy itself, if it refuses `args`, the client's latest request. */
  noteRefusal(reply: Buffer, args: Args, client: Client): void;
  noteLargeReply(request: Request, bytes: number): void;
  /**
   * Called for a bug in the proxy. The session is closed, since its replies can no longer be
   * trusted.
   */
  onCrash(session: Session, cause: unknown): void;
  noteClosing(session: Session, reason: CloseReason, detail: string): void;
  onClose(session: Session): void;
}

/**
 * A client's further commands wait once its unanswered commands or its unsent replies exceed these
 * sizes in bytes. They also wait at its `PipelineLimit`.
 */
const MAX_SENT = 4 * 1024 * 1024;
const MAX_UNSENT_OUTPUT = 1024 * 1024;
/** How much more input is read while a client's commands are waiting to be dispatched. */
const READ_AHEAD = 64 * 1024;
/**
 * How much more input is read while a client's commands are held for a master. It is larger because
 * the proxy sees a client hang up only after it has read all that the client sent.
 */
const HELD_READ_AHEAD = 16 * 1024 * 1024;
/** When the proxy stops, a client is closed once it has been quiet for this long. */
const LINGER_MS = 250;
/** A client that has written gets this long to read its last reply, since it might otherwise repeat a write. */
const UNREAD_REPLY_MS = 2000;
const UNIX_SOCKET = { host: 'unix', port: 0 };

export class Session extends Client implements SocketEvents, TurnTask, Reader, ConnectionOwner {
  readonly address: string;
  countedIn = -1;
  /** True if the client has ever been logged in, even if RESET has logged it out since. */
  hasLoggedIn = false;

  private readonly pipelineLimit = new PipelineLimit();
  /** The bytes of the commands that were dispatched since the client last had none unanswered. */
  private sentBytes = 0;
  private largestReply = 0;
  private readonly input = new InputBuffer();
  private readonly scanner = this.input.scanner;
  private readonly replyQueue: ReplyQueue;
  /**
   * In `input-ended`, no more input is taken, and the commands received so far still run. In
   * `quitting`, no more commands run.
   */
  private state: 'open' | 'input-ended' | 'quitting' | 'closed' = 'open';
  /** True when dispatching has stopped early, so that commands may be waiting in the scanner. */
  private isStalled = false;
  /** True when the scanner's current request has not been dispatched yet. */
  private hasRequest = false;
  /**
   * Set while a handler's promise is pending. It holds the pushes that must follow the handler's
   * reply.
   */
  private task: { readonly pushes: Buffer[]; bytes: number } | null = null;
  private isTurnDue = false;
  /** True when a command has had to wait for a master, and no other has been dispatched since. */
  private isHeld = false;
  /**
   * When the client last sent anything or its paused socket was last resumed, in `clock.micros`.
   */
  private heardAt = 0;
  /** When the latest command was dispatched, in `clock.micros`. */
  private dispatchedAt = 0;
  private repliedAt = 0;
  private isClosingNoted = false;

  constructor(
    private readonly socket: ClientSocket,
    caller: Caller,
    user: User | null,
    listener: ListenerSettings,
    private readonly host: SessionHost,
  ) {
    super(caller, user, listener);
    this.address = formatAddress(socket.remoteAddress ?? UNIX_SOCKET);
    caller.connection.owner = this;
    this.replyQueue = new ReplyQueue(socket, this, host.slowLog);
    socket.start(this);
  }

  get isAwaitingReply(): boolean {
    return !this.isIdle || this.task !== null;
  }

  get isIdle(): boolean {
    return this.replyQueue.inFlight.length === 0;
  }

  get oldest(): Request | undefined {
    return this.replyQueue.inFlight.peek();
  }

  get newest(): Request | undefined {
    return this.replyQueue.inFlight.peekLast();
  }

  get underWay(): readonly Request[] {
    return this.replyQueue.inFlight.toArray();
  }

  get upcomingInput(): Buffer {
    return this.scanner.unread;
  }

  get facts(): ConnectionFacts {
    return {
      localAddress: formatAddress(this.socket.localAddress ?? UNIX_SOCKET),
      unreadInput: this.scanner.buffered,
      unsentOutput: this.replyQueue.unsent,
    };
  }

  onRead(bytes: Buffer, length: number): Buffer | null {
    beginRead();
    this.heardAt = clock.micros;
    if (this.state === 'open') this.onData(bytes, length);
    noteRead(this);
    endRead();
    return this.state === 'open' && !this.isStalled ? this.scanner.makeRoom() : null;
  }

  onEnd(): void {
    if (this.state === 'closed') this.socket.closeSoon();
    this.noteEndOfInput();
    if (this.state === 'open') this.state = 'input-ended';
    if (this.caller.connection.hasGivenUp) this.quit();
    this.hangUp();
  }

  onDrain(): void {
    this.scheduleTurn();
  }

  onClose(): void {
    this.destroy();
  }

  reply(frame: Buffer): void {
    if (frame[0] === ERROR) this.noteOwnError(frame);
    if (this.replyMode !== 'on' || this.state === 'closed') return;
    const isLarge = frame.length >= LARGE_REPLY;
    if (isLarge) this.accountForLargeReply(frame.length);
    this.repliedAt = clock.micros;
    this.replyQueue.add(frame);
    if (isLarge) this.host.noteGrowth(frame.length);
    this.scheduleTurn();
  }

  expect(request: Request): void {
    request.command = this.lastCommand;
    request.startedAt = this.dispatchedAt;
    this.caller.connection.awaited = null;
    this.replyQueue.inFlight.push(request);
  }

  deliver(request: Request, bytes: Buffer, start: number, end: number): void {
    try {
      if (bytes[start] === ERROR) {
        this.host.noteError(bytes, start, end);
        this.host.noteFailedRequest(request);
      }
      const isLarge = end - start >= LARGE_REPLY;
      if (isLarge) this.accountForLargeReply(end - start);
      else if (this.isStalled) this.pipelineLimit.raise();
      this.repliedAt = clock.micros;
      const isWanted = this.replyMode === 'on' && this.state !== 'closed';
      if (this.replyQueue.fill(request, bytes, start, isWanted ? end : start)) this.scheduleTurn();
      if (isLarge) this.host.noteLargeReply(request, end - start);
    } catch (cause) {
      this.onCrash(cause);
    }
  }

  countPartialReply(bytes: number): void {
    if (bytes >= LARGE_REPLY) this.accountForLargeReply(bytes);
    this.replyQueue.queuedBytes += bytes;
    if (bytes >= LARGE_REPLY) this.host.noteGrowth(bytes);
  }

  push(frame: Buffer): void {
    if (this.state === 'closed') return;
    const { replyQueue, task, host } = this;
    const limit = host.limits.subscriberBytes;
    if (replyQueue.unsent + (task?.bytes ?? 0) > limit) {
      return this.evict(
        'subscriber_limit',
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

  pushAhead(frame: Buffer): boolean {
    // EXEC's reply, or a replication stream, may be half written.
    const isMidFrame = this.isExecuting || this.stream !== null;
    if (isMidFrame || this.state === 'closed') return false;
    this.replyQueue.addAhead(frame);
    this.scheduleTurn();
    return true;
  }

  releasePushes(): void {
    const { task } = this;
    if (task === null || this.isExecuting) return;
    task.bytes = 0;
    for (const frame of task.pushes.splice(0)) this.replyQueue.add(frame);
  }

  noteClosing(reason: CloseReason, detail: string): void {
    if (this.isClosingNoted || this.isClosed) return;
    this.isClosingNoted = true;
    this.host.noteClosing(this, reason, detail);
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

  /**
   * Runs the commands that the client has sent so far, and then closes the connection. A blocked
   * command ends as if it had timed out.
   */
  drain(): void {
    if (this.state === 'open') this.state = 'input-ended';
    this.hasHungUp = this.isDraining = true;
    void this.blocking?.unblock('TIMEOUT');
    this.scheduleTurn();
  }

  /**
   * Closes the connection now. An error says why first, unless other output is still unsent or the
   * error would land in the middle of another reply.
   */
  evict(reason: CloseReason, detail: string): void {
    this.noteClosing(reason, detail);
    this.replyQueue.flush();
    if (
      this.replyQueue.unsent === 0 &&
      !this.isExecuting &&
      this.stream === null &&
      this.socket.isWritable
    ) {
      this.socket.enqueue(error(`ERR the proxy is closing this connection: ${detail}`));
    }
    this.destroy();
  }

  /** Reports the memory that the session buffers, or null if it buffers nothing. */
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

  /**
   * Runs at the end of an event loop turn. Stalled commands resume here, so that no shard is
   * re-entered while it is delivering a reply.
   */
  endTurn(): void {
    if (this.isStalled) {
      setClock();
      this.runCommands();
    }
    this.isTurnDue = false;
    this.replyQueue.flushSoon();
    if (this.isIdle) this.input.giveBack();
    if (this.state === 'open' || this.state === 'closed' || !this.isIdle || this.task) return;
    if (this.state === 'quitting' || !this.isStalled) {
      this.state = 'closed';
      if (this.isDraining) this.linger();
      else this.socket.closeSoon();
    }
  }

  /**
   * Waits until the client is quiet before closing its socket. Closing it while the client is still
   * writing would reset the connection, and the client would lose its unread replies.
   */
  private linger(): void {
    const { socket } = this;
    const closeIfQuiet = (): void => {
      setClock();
      const mayBeUnread =
        this.caller.writtenShards !== 0 && microsSince(this.repliedAt) < 1000 * UNREAD_REPLY_MS;
      if (microsSince(this.heardAt) >= 1000 * LINGER_MS && !mayBeUnread) socket.closeSoon();
      else setTimeout(closeIfQuiet, LINGER_MS / 5).unref();
    };
    if (this.caller.connection.hasInputEnded) return socket.closeSoon();
    socket.endOutput();
    socket.resume();
    setTimeout(closeIfQuiet, LINGER_MS).unref();
  }

  /** A refusal counts even under CLIENT REPLY OFF, where nothing else would show it. */
  private noteOwnError(frame: Buffer): void {
    this.hasFailed = true;
    if (this.state !== 'closed') this.host.noteRefusal(frame, this.scanner.args, this);
    if (this.replyMode === 'on') this.host.noteError(frame, 0, frame.length);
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

  /**
   * As in Redis, a blocked command is cancelled when the client's input ends. Otherwise it could
   * pop an element that nobody would receive.
   */
  private hangUp(): void {
    this.hasHungUp = true;
    this.blocking?.cancel();
    this.scheduleTurn();
  }

  private onData(bytes: Buffer, length: number): void {
    const { host } = this;
    if (host.seconds - this.activeAt > 1 && this.isIdle) this.pipelineLimit.reset();
    this.activeAt = host.seconds;
    this.input.take(bytes, length);
    this.runCommands();
    host.noteGrowth(length);
  }

  /**
   * Accounts for a large reply. The output limit is checked before the reply is added, so a single
   * reply may be of any size, and it is the next one that closes a client which is too far behind.
   */
  private accountForLargeReply(bytes: number): void {
    if (this.isClosed) return;
    const { host } = this;
    const limit = host.limits.clientOutputBytes;
    if (this.replyQueue.unsent > limit) {
      return this.evict(
        'output_limit',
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
      this.noteClosing(
        cause instanceof RequestTooLarge ? 'request_limit' : 'protocol_error',
        cause.message,
      );
      this.reply(error(`ERR Protocol error: ${cause.message}`, 'latin1'));
      this.quit();
    }
    if (this.isStalled || wasStalled) this.paceInput();
  }

  private paceInput(): void {
    const { host } = this;
    // Two kinds of client have their input read further ahead. One that is not reading its replies
    // may be stuck in writing a long pipeline. And a blocked client's hang-up can be seen only
    // after all that it has sent.
    const needsInput = this.socket.queuedBytes > MAX_UNSENT_OUTPUT || this.blocking !== null;
    const usual = this.isHeld && !host.isMemoryTight ? HELD_READ_AHEAD : READ_AHEAD;
    const readAhead = needsInput && this.user !== null ? host.limits.requestBytes : usual;
    if (this.isStalled && this.scanner.buffered > readAhead) return void this.socket.pause();
    // The client may have hung up while the socket was paused, so the pause does not count as
    // silence.
    if (this.socket.isPaused) this.heardAt = clock.micros;
    this.socket.resume();
  }

  /** Dispatches the commands that have been received. Returns false if it had to stop early. */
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
      this.dispatchedAt = clock.micros;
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

  /** True when nothing will refer to the last command's bytes once that command has its reply. */
  private get mayReuseInput(): boolean {
    return this.transaction === null && this.lastCommand?.hasKeys === true;
  }

  /** Lets other clients run during a long series of commands that the proxy answers itself. */
  private yieldToOtherClients(): false {
    setImmediate(() => this.scheduleTurn());
    return false;
  }

  private awaitTask(outcome: Promise<void>): void {
    const pushes: Buffer[] = [];
    this.task = { pushes, bytes: 0 };
    this.caller.connection.awaited = null;
    outcome.then(
      () => {
        this.task = null;
        this.timeTask();
        // A client that has left subscriber mode, or has left RESP3, would mistake a push for a reply.
        const isWanted = (frame: Buffer): boolean =>
          frame[0] === PUSH ? this.protocol === 3 : frame[0] !== ARRAY || this.isSubscriberOnly;
        for (const frame of pushes.filter(isWanted)) this.push(frame);
        this.scheduleTurn();
      },
      (cause: unknown) => this.host.onCrash(this, cause),
    );
  }

  /** Times a command whose handler has awaited a node itself, as EXEC does after WATCH. */
  private timeTask(): void {
    const { connection } = this.caller;
    const { awaited } = connection;
    connection.awaited = null;
    if (awaited === null || this.lastCommand === null) return;
    const timing = {
      ...awaited,
      startedAt: this.dispatchedAt,
      answeredAt: clock.micros,
    };
    this.host.slowLog.note(this.lastCommand, timing, this);
  }

  private scheduleTurn(): void {
    if (this.isTurnDue) return;
    this.isTurnDue = true;
    atEndOfTurn(this);
  }
}
