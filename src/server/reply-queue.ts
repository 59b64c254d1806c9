// ReplyQueue, which writes one client's replies in the order of its commands. A push goes out after
// the replies to the commands that came before it.

import type { SlowClient, SlowLog } from '../commands/services/slow-log.js';
import { BufferPool, NO_BYTES } from '../io/buffers.js';
import type { ClientSocket } from '../io/client-socket.js';
import type { TurnTask } from '../io/end-of-turn.js';
import { Queue } from '../io/queue.js';
import { SocketOutput } from '../io/socket-output.js';
import { isUnderLoad, soon } from '../io/write-batching.js';
import { NO_KEY, Request, type Caller, type ReplySink } from '../shard/request.js';
import { clock } from '../stats/clock.js';

const outputPool = new BufferPool(16 * 1024, 1024);
const smallOutputPool = new BufferPool(256, 16 * 1024);
const NOBODY: ReplySink = { deliver() {} };

export class ReplyQueue implements TurnTask {
  /** The commands whose replies have not been written yet, in the client's order. */
  readonly inFlight = new Queue<Request>();
  /** The total length of all the frames that have ever been given to `add`. */
  added = 0;
  /** The bytes of the replies, and partial replies, that wait for an unanswered command. */
  queuedBytes = 0;
  private readonly output: SocketOutput;
  private isFlushDue = false;

  constructor(
    private readonly socket: ClientSocket,
    private readonly client: SlowClient & { readonly caller: Caller },
    private readonly slowLog: SlowLog,
  ) {
    this.output = new SocketOutput(socket, outputPool, smallOutputPool);
  }

  /** The number of bytes that are buffered for the client and not yet sent. */
  get unsent(): number {
    return this.socket.queuedBytes + this.queuedBytes;
  }

  /** Adds a frame, which goes out after the replies to all commands in `inFlight`. */
  add(frame: Buffer): void {
    this.added += frame.length;
    if (this.inFlight.length === 0) return this.output.append(frame, 0, frame.length);
    const placeholder = new Request(NOBODY, this.client.caller, 'control', NO_KEY, NO_BYTES, 0, 0);
    placeholder.setReply(frame);
    this.queuedBytes += frame.length;
    this.inFlight.push(placeholder);
  }

  /** Adds a frame ahead of every reply that has yet to come. */
  addAhead(frame: Buffer): void {
    this.output.append(frame, 0, frame.length);
  }

  /**
   * Takes a request's reply, which may be empty. Returns false if the reply has to wait for that of
   * an earlier command.
   */
  fill(request: Request, bytes: Buffer, start: number, end: number): boolean {
    const { inFlight, output } = this;
    // The near cache answers while commands are being dispatched, so its replies count like the proxy's own.
    this.added += end - start;
    request.answeredAt = clock.micros;
    if (inFlight.peek() !== request) {
      request.keepReply(bytes, start, end);
      this.queuedBytes += end - start;
      return false;
    }
    this.dequeue();
    output.append(bytes, start, end);
    for (let next = inFlight.peek(); next?.reply; next = inFlight.peek()) {
      this.dequeue();
      this.queuedBytes -= next.replyEnd - next.replyStart;
      output.append(next.reply, next.replyStart, next.replyEnd);
    }
    return true;
  }

  /**
   * Writes the output. Under load, the first replies of a pipeline wait a moment for the others, so
   * that one write sends them all.
   */
  flushSoon(): void {
    if (this.inFlight.length === 0 || !isUnderLoad()) return this.flush();
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    soon(this);
  }

  endTurn(): void {
    this.isFlushDue = false;
    this.flush();
  }

  onCrash(): void {
    this.socket.destroy();
  }

  flush(): void {
    this.output.flush();
  }

  private dequeue(): void {
    const request = this.inFlight.shift()!;
    if (request.command !== null) this.slowLog.note(request.command, request, this.client);
  }
}
