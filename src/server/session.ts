// One client's connection: reads its commands, and writes their replies in the same order.

import type { Socket } from 'node:net';
import type { Client, Transaction } from '../commands/client.js';
import { BufferPool, Output } from '../io/output.js';
import { Queue } from '../io/queue.js';
import { atEndOfTurn, type TurnTask } from '../io/turn.js';
import type { Args } from '../resp/args.js';
import { NO_BYTES, ProtocolError } from '../resp/bytes.js';
import { error } from '../resp/encode.js';
import {
  LIMITS_BEFORE_AUTH,
  MAX_REQUEST,
  RequestScanner,
  type RequestLimits,
} from '../resp/request-scanner.js';
import { NO_KEY, Request, type Caller } from '../shard/request.js';

export interface SessionHost {
  readonly limits: RequestLimits;
  /** Returns false when the request must be offered again once the client is idle. */
  dispatch(args: Args, client: Client): boolean;
  /** A bug: the session is closed, since its replies can no longer be trusted. */
  onCrash(session: Session, cause: unknown): void;
  onClose(session: Session): void;
}

/** Past either of these, a client's further commands wait. */
const MAX_IN_FLIGHT = 2048;
const MAX_UNREAD_OUTPUT = 1024 * 1024;
/** How much input is read ahead of commands that wait for a shard. */
const READ_AHEAD = 64 * 1024;

const outputPool = new BufferPool(16 * 1024, 1024);

export class Session implements Client, TurnTask {
  name: Buffer | null = null;
  transaction: Transaction | null = null;

  private readonly scanner = new RequestScanner();
  private readonly output: Output;
  /** Commands whose replies are still to be written, in the client's order. */
  private readonly inFlight = new Queue<Request>();
  /** `input-ended`: the client has sent its last byte. `quitting`: no more of its commands run. */
  private state: 'open' | 'input-ended' | 'quitting' | 'closed' = 'open';
  /** Commands may be waiting in the scanner. */
  private isStalled = false;
  /** The scanner's current request has yet to be dispatched. */
  private hasRequest = false;
  private isTurnDue = false;

  constructor(
    private readonly socket: Socket,
    readonly caller: Caller,
    public isAuthenticated: boolean,
    private readonly host: SessionHost,
  ) {
    this.output = new Output(socket, outputPool);
    socket.on('data', (chunk: Buffer) => this.onData(chunk));
    socket.on('drain', () => this.scheduleTurn());
    socket.on('end', () => {
      if (this.state === 'open') this.state = 'input-ended';
      this.scheduleTurn();
    });
    // A reset by the client is routine, and `close` follows it.
    socket.on('error', () => {});
    socket.on('close', () => {
      this.state = 'closed';
      host.onClose(this);
    });
  }

  get isIdle(): boolean {
    return this.inFlight.length === 0;
  }

  reply(frame: Buffer): void {
    if (this.inFlight.length === 0) {
      this.output.append(frame, 0, frame.length);
      return this.scheduleTurn();
    }
    const placeholder = new Request(this, this.caller, 'control', NO_KEY, NO_BYTES, 0, 0);
    placeholder.setReply(frame);
    this.inFlight.push(placeholder);
  }

  expect(request: Request): void {
    this.inFlight.push(request);
  }

  deliver(request: Request, bytes: Buffer, start: number, end: number): void {
    if (this.state === 'closed') return;
    const { inFlight, output } = this;
    if (inFlight.peek() !== request) return request.keepReply(bytes, start, end);
    inFlight.shift();
    output.append(bytes, start, end);
    for (let next = inFlight.peek(); next?.reply; next = inFlight.peek()) {
      inFlight.shift();
      output.append(next.reply, next.replyStart, next.replyEnd);
    }
    this.scheduleTurn();
  }

  quit(): void {
    if (this.state !== 'closed') this.state = 'quitting';
    this.scheduleTurn();
  }

  destroy(): void {
    this.state = 'closed';
    this.socket.destroy();
  }

  /** Stalled commands resume here, so that no shard is re-entered while it delivers a reply. */
  endTurn(): void {
    if (this.isStalled) this.runCommands();
    this.isTurnDue = false;
    this.output.flush();
    if (this.state === 'open' || this.state === 'closed' || !this.isIdle) return;
    if (this.state === 'quitting' || !this.isStalled) {
      this.state = 'closed';
      this.socket.destroySoon();
    }
  }

  private onData(chunk: Buffer): void {
    if (this.state !== 'open') return;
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
    // A client that is not reading may be stuck in writing a long pipeline, so its input is taken.
    const readAhead = this.isOutputUnread ? MAX_REQUEST : READ_AHEAD;
    if (this.isStalled && this.scanner.buffered > readAhead) this.socket.pause();
    else this.socket.resume();
  }

  /** Returns false when it had to stop with commands left. */
  private dispatchAll(): boolean {
    const { scanner, inFlight, host } = this;
    if (this.isOutputUnread) return false;
    while (this.state === 'open' || this.state === 'input-ended') {
      if (inFlight.length >= MAX_IN_FLIGHT) return false;
      scanner.limits = this.isAuthenticated ? host.limits : LIMITS_BEFORE_AUTH;
      if (!this.hasRequest && !scanner.next()) break;
      this.hasRequest = !host.dispatch(scanner.args, this);
      if (this.hasRequest) return false;
    }
    return true;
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
