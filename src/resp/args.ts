// A view of one request's arguments, in place in the bytes that carried it.

import { NO_BYTES } from './bytes.js';
import { command, type Word } from './encode.js';

/** Its scanner reuses the view for the next request. The bytes it points to never change. */
export class Args {
  bytes: Buffer = NO_BYTES;
  /** The whole frame, which is always a well-formed RESP array. */
  start = 0;
  end = 0;
  /** How many arguments there are, the command's name among them. */
  count = 0;
  /** Each argument's start and end, counted from the start of the frame. */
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

  /** The arguments from `index` on. */
  rest(index: number): Buffer[] {
    return Array.from({ length: this.count - index }, (_, n) => this.slice(index + n));
  }

  /** The frame with one argument changed. */
  replacing(index: number, word: Word): Buffer {
    return command((this.rest(0) as Word[]).with(index, word));
  }

  /** At most `limit` bytes, one character each. */
  text(index: number, limit = 1024): string {
    const start = this.startOf(index);
    return this.bytes.toString('latin1', start, Math.min(this.endOf(index), start + limit));
  }

  /** The argument in lower case, to compare with a keyword. */
  word(index: number): string {
    return this.text(index, 64).toLowerCase();
  }

  /** The argument as Redis reads an integer, or NaN. */
  integer(index: number): number {
    const text = this.text(index, 32);
    return /^(0|-?[1-9]\d{0,18})$/.test(text) ? Number(text) : NaN;
  }
}
