// Writes lines to stderr without ever waiting for whoever reads it.
//
// A write to a full, blocking descriptor freezes its thread. The thread pool is no way out, because
// Node joins those threads when it exits. So a pipe, socket or terminal is written in non-blocking
// mode. A file has no such mode and no reader to wait for, so only a file goes to the thread pool.

import { write, writeSync } from 'node:fs';

const STDERR = 2;
const MAX_WAITING_BYTES = 256 * 1024;
const RETRY_MS = 20;
/** How long an exiting process waits for the reader to take the last lines. */
const EXIT_WAIT_MS = 500;

/**
 * The private handle of a stream, which is needed because Node has no public way to set a
 * descriptor's blocking mode. A stream that writes to a file has no handle.
 */
interface StreamHandle {
  setBlocking(isBlocking: boolean): number;
}

function pause(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

export class StderrWriter {
  droppedLines = 0;
  /** Called once the reader has caught up, with the number of lines that it has missed. */
  onCaughtUp: (missed: number) => void = () => {};

  private readonly handle = (process.stderr as { _handle?: StreamHandle })._handle;
  /** The lines that are yet to be written, oldest first. The first may be the rest of a line. */
  private readonly waiting: Buffer[] = [];
  /** The size of the lines in `waiting`, and of any that the thread pool is writing. */
  private waitingBytes = 0;
  private reportedLines = 0;
  /** Set from an overflow until the buffer is empty, so that the log has one gap and not many. */
  private isOverflowing = false;
  /** When the thread pool was given the write that it is working on, or null if it has none. */
  private poolWriteSince: number | null = null;
  private retry: NodeJS.Timeout | null = null;
  private isExiting = false;

  constructor() {
    process.on('exit', () => this.flushBeforeExit());
  }

  write(text: string): void {
    // The reader may have made room since the last attempt.
    if (this.waiting.length > 0) this.flush();
    const line = Buffer.from(text);
    this.isOverflowing ||=
      this.waitingBytes > 0 && this.waitingBytes + line.length > MAX_WAITING_BYTES;
    if (this.isOverflowing) return void this.droppedLines++;
    this.waiting.push(line);
    this.waitingBytes += line.length;
    this.flush();
  }

  private flush(): void {
    if (this.handle === undefined && !this.isExiting) return this.writeInPool();
    // The mode is set each time, since any process that shares the descriptor can change it.
    this.handle?.setBlocking(false);
    let error: NodeJS.ErrnoException | null = null;
    try {
      while (this.waiting.length > 0) this.consume(writeSync(STDERR, this.waiting[0]!));
    } catch (cause) {
      error = cause as NodeJS.ErrnoException;
    }
    // Node's own writes to a terminal expect it to block.
    if (process.stderr.isTTY) this.handle?.setBlocking(true);
    this.settle(error);
  }

  private writeInPool(): void {
    if (this.poolWriteSince !== null || this.retry !== null) return;
    this.poolWriteSince = performance.now();
    const lines = this.waiting.splice(0);
    write(STDERR, Buffer.concat(lines), (error, written) => {
      this.poolWriteSince = null;
      this.waiting.unshift(...lines);
      if (error === null) this.consume(written);
      this.settle(error);
    });
  }

  private consume(bytes: number): void {
    this.waitingBytes -= bytes;
    for (let rest = bytes; rest > 0;) {
      const line = this.waiting.shift()!;
      if (line.length > rest) this.waiting.unshift(line.subarray(rest));
      rest -= line.length;
    }
  }

  /** Decides what follows an attempt to write. */
  private settle(error: NodeJS.ErrnoException | null): void {
    if (error?.code === 'EAGAIN') return this.retryLater();
    if (error === null && this.waiting.length > 0) return this.flush();
    // After any other error, such as a closed pipe or a full disk, the waiting lines are lost.
    this.droppedLines += this.waiting.splice(0).length;
    this.waitingBytes = 0;
    this.isOverflowing = false;
    const missed = this.droppedLines - this.reportedLines;
    if (error !== null || missed === 0) return;
    this.reportedLines = this.droppedLines;
    this.onCaughtUp(missed);
  }

  private retryLater(): void {
    this.retry ??= setTimeout(() => {
      this.retry = null;
      if (this.waiting.length > 0) this.flush();
    }, RETRY_MS).unref();
  }

  private flushBeforeExit(): void {
    const deadline = performance.now() + EXIT_WAIT_MS;
    if (this.poolWriteSince !== null) {
      if (performance.now() - this.poolWriteSince > EXIT_WAIT_MS) return;
      // No callback runs any more, so a pause is the only way to let the older lines go first.
      if (this.waiting.length > 0) pause(RETRY_MS);
    }
    this.isExiting = true;
    this.flush();
    while (this.waiting.length > 0 && performance.now() < deadline) {
      pause(1);
      this.flush();
    }
  }
}
