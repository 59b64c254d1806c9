// One client's connection: reads its commands, and runs them as far as its replies allow.

import type { Socket } from 'node:net';
import { Client, type ConnectionFacts } from '../commands/client.js';
import type { Dispatched } from '../commands/dispatch.js';
import { formatAddress } from '../io/address.js';
import { atEndOfTurn, type TurnTask } from '../io/turn.js';
import type { Args } from '../resp/args.js';
import { ARRAY, ProtocolError } from '../resp/bytes.js';
import { error } from '../resp/encode.js';
import {
  LIMITS_BEFORE_AUTH,
  MAX_REQUEST,
  RequestScanner,
  type RequestLimits,
} from '../resp/request-scanner.js';
import type { Caller, Request } from '../shard/request.js';
import { Outbox } from './outbox.js';

export interface SessionHost {
  readonly limits: RequestLimits;
  /** How far a client may fall behind on what is pushed to it. */
  readonly maxPushBacklog: number;
  /** The time in whole seconds, which is cheaper to read here than from the clock. */
  readonly seconds: number;
  dispatch(args: Args, client: Client): Dispatched;
  /** A bug: the session is closed, since its replies can no longer be trusted. */
  onCrash(session: Session, cause: unknown): void;
  onOverrun(session: Session, reason: string): void;
  onClose(session: Session): void;
}

/** Past either of these, a client's further commands wait. */
const MAX_IN_FLIGHT = 2048;
const MAX_UNREAD_OUTPUT = 1024 * 1024;
/** How much input is read ahead of commands that wait for a shard. */
const READ_AHEAD = 64 * 1024;

export class Session extends Client implements TurnTask {
  private readonly scanner = new RequestScanner();
  private readonly outbox: Outbox;
  /** `input-ended`: the client has sent its last byte. `quitting`: no more of its commands run. */
  private state: 'open' | 'input-ended' | 'quitting' | 'closed' = 'open';
  /** Commands may be waiting in the scanner. */
  private isStalled = false;
  /** The scanner's current request has yet to be dispatched. */
  private hasRequest = false;
  /** While a handler's promise is pending: the pushes that must come after its reply. */
  private task: { readonly pushes: Buffer[]; bytes: number } | null = null;
  private isTurnDue = false;

  constructor(
    private readonly socket: Socket,
    caller: Caller,
    isAuthenticated: boolean,
    private readonly host: SessionHost,
  ) {
    super(caller, isAuthenticated);
    this.outbox = new Outbox(socket, caller);
    socket.on('data', (chunk: Buffer) => this.onData(chunk));
    socket.on('drain', () => this.scheduleTurn());
    socket.on('end', () => {
      if (this.state === 'open') this.state = 'input-ended';
      this.hangUp();
    });
    // A reset by the client is routine, and `close` follows it.
    socket.on('error', () => {});
    socket.on('close', () => this.destroy());
  }

  get isIdle(): boolean {
    return this.outbox.inFlight.length === 0;
  }

  get facts(): ConnectionFacts {
    const { remoteAddress = '', remotePort = 0, localAddress = '', localPort = 0 } = this.socket;
    return {
      address: formatAddress({ host: remoteAddress || 'unix', port: remotePort }),
      localAddress: formatAddress({ host: localAddress || 'unix', port: localPort }),
      unreadInput: this.scanner.buffered,
      unsentOutput: this.outbox.unsent,
    };
  }

  reply(frame: Buffer): void {
    if (this.replyMode !== 'on' || this.state === 'closed') return;
    this.outbox.add(frame);
    this.scheduleTurn();
  }

  expect(request: Request): void {
    this.outbox.inFlight.push(request);
  }

  deliver(request: Request, bytes: Buffer, start: number, end: number): void {
    if (this.state === 'closed') return;
    const isWritten = this.outbox.fill(
      request,
      bytes,
      start,
      this.replyMode === 'on' ? end : start,
    );
    if (isWritten) this.scheduleTurn();
  }

  push(frame: Buffer): void {
    if (this.state === 'closed') return;
    const { outbox, task } = this;
    const limit = this.host.maxPushBacklog;
    if (outbox.unsent + (task?.bytes ?? 0) > limit) {
      return this.host.onOverrun(this, `it is more than ${limit} bytes behind on its messages`);
    }
    if (task === null || this.block !== null) {
      outbox.add(frame);
      return this.scheduleTurn();
    }
    task.pushes.push(frame);
    task.bytes += frame.length;
  }

  quit(): void {
    if (this.state !== 'closed') this.state = 'quitting';
    this.hangUp();
  }

  destroy(): void {
    this.state = 'closed';
    this.socket.destroy();
    if (this.isClosed) return;
    this.isClosed = this.hasHungUp = true;
    this.host.onClose(this);
  }

  /** Stalled commands resume here, so that no shard is re-entered while it delivers a reply. */
  endTurn(): void {
    if (this.isStalled) this.runCommands();
    this.isTurnDue = false;
    this.outbox.flush();
    if (this.state === 'open' || this.state === 'closed' || !this.isIdle || this.task) return;
    if (this.state === 'quitting' || !this.isStalled) {
      this.state = 'closed';
      this.socket.destroySoon();
    }
  }

  /** As in Redis, a blocked command ends with the client's input, or it would take a later element. */
  private hangUp(): void {
    this.hasHungUp = true;
    this.block?.cancel();
    this.scheduleTurn();
  }

  private onData(chunk: Buffer): void {
    if (this.state !== 'open') return;
    this.activeAt = this.host.seconds;
    this.scanner.feed(chunk);
    this.runCommands();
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
    if (!this.isStalled && !wasStalled) return;
    // A client that is not reading may be stuck in writing a long pipeline, and a blocked one's
    // hang-up comes behind all that it has sent, so their input is taken.
    const readAhead = this.isOutputUnread || this.block !== null ? MAX_REQUEST : READ_AHEAD;
    if (this.isStalled && this.scanner.buffered > readAhead) this.socket.pause();
    else this.socket.resume();
  }

  /** Returns false when it had to stop with commands left. */
  private dispatchAll(): boolean {
    const { scanner, host } = this;
    const { inFlight } = this.outbox;
    if (this.task !== null || this.isOutputUnread) return false;
    while (this.state === 'open' || this.state === 'input-ended') {
      if (inFlight.length >= MAX_IN_FLIGHT) return false;
      scanner.limits = this.isAuthenticated ? host.limits : LIMITS_BEFORE_AUTH;
      if (!this.hasRequest && !scanner.next()) break;
      const outcome = host.dispatch(scanner.args, this);
      this.hasRequest = outcome === false;
      if (outcome === true) continue;
      if (outcome !== false) this.awaitTask(outcome);
      return false;
    }
    return true;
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

  private get isOutputUnread(): boolean {
    return this.socket.writableLength > MAX_UNREAD_OUTPUT;
  }

  private scheduleTurn(): void {
    if (this.isTurnDue) return;
    this.isTurnDue = true;
    atEndOfTurn(this);
  }
}
