// Args, a view of one request's arguments that reads them in place, without copying.

import { NO_BYTES } from '../io/buffers.js';
import { command, type Word } from './encode.js';

/**
 * The scanner reuses one `Args` for every request, so a caller must not keep it. The bytes that it
 * points to never change, and may be kept.
 */
export class Args {
  bytes: Buffer = NO_BYTES;
  /** `bytes[start, end)` is the whole frame, which is always a well-formed RESP array. */
  start = 0;
  end = 0;
  /** The number of arguments, including the command's name. */
  count = 0;
  /** The start and end of each argument, in pairs, as offsets from the start of the frame. */
  edges: number[] = [];

  startOf(index: number): number {
    return this.start + this.edges[2 * index]!;
  }

  endOf(index: number): number {
    return this.start + this.edges[2 * index + 1]!;
  }

  slice(index: number): Buffer {
    return this.bytes.subarray(this.startOf(index), this.endOf(index));
  }

  get frame(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  /** Returns the arguments from `index` on. */
  rest(index: number): Buffer[] {
    return Array.from({ length: this.count - index }, (_, n) => this.slice(index + n));
  }

  /** Encodes a new frame in which the argument at `index` is replaced by `word`. */
  replacing(index: number, word: Word): Buffer {
    return command((this.rest(0) as Word[]).with(index, word));
  }

  /** Returns up to `limit` bytes of an argument as Latin-1 text, one character per byte. */
  text(index: number, limit = 1024): string {
    const start = this.startOf(index);
    return this.bytes.toString('latin1', start, Math.min(this.endOf(index), start + limit));
  }

  /** Returns an argument in lower case, for comparison with a keyword. */
  word(index: number): string {
    return this.text(index, 64).toLowerCase();
  }

  /** Parses an argument by Redis's syntax for integers. Returns NaN if it is not one. */
  integer(index: number): number {
    const text = this.text(index, 32);
    return /^(0|-?[1-9]\d{0,18})$/.test(text) ? Number(text) : NaN;
  }
}
