// ReplyAssembly, which puts together a reply that arrives in several socket reads.

import { READ_SIZE } from '../io/buffers.js';
import { placeBytes, takeFrame } from '../io/large-frames.js';
import { ProtocolError } from './bytes.js';

/**
 * How far a skipped frame may exceed the size limit. Beyond that it is treated as garbage that will
 * never end.
 */
const MAX_SKIPPED = 8 * 1024 ** 3;

export class ReplyAssembly {
  length = 0;
  private pieces: Buffer[] = [];
  /**
   * A buffer for the whole frame, allocated once the frame's length is known. Its pages use no
   * memory until they are written.
   */
  private whole: Buffer | null = null;

  private replacement: Buffer | null = null;

  get isSkipping(): boolean {
    return this.replacement !== null;
  }

  /** The place where the rest of the frame belongs, if it is worth reading straight into it. */
  get room(): Buffer | null {
    const { whole, length } = this;
    return whole !== null && whole.length > READ_SIZE ? whole.subarray(length) : null;
  }

  /** Discards the current frame as it arrives. `finish` then returns `replacement` instead. */
  skip(replacement: Buffer): void {
    this.replacement = replacement;
    this.whole = null;
    this.pieces = [];
  }

  /**
   * Copies one piece of the frame. `remaining` is the number of bytes that are still to come, or 0
   * if that is not known.
   */
  add(piece: Buffer, remaining: number, maxBytes: number): void {
    if (this.length + piece.length + remaining > maxBytes + (this.isSkipping ? MAX_SKIPPED : 0)) {
      throw new ProtocolError(`a reply is larger than limits.replyBytes (${maxBytes})`);
    }
    if (this.isSkipping) return void (this.length += piece.length);
    // Switch to a single buffer only if more is to come than has been collected. The last element
    // of a long array does not justify copying all the others once more.
    if (this.whole === null && remaining > this.length) {
      this.whole = takeFrame(this.length + piece.length + remaining);
      let at = 0;
      for (const it of this.pieces) at += it.copy(this.whole, at);
    }
    if (this.whole === null) this.pieces.push(Buffer.from(piece));
    else placeBytes(piece, piece.length, this.whole, this.length);
    this.length += piece.length;
  }

  /** Adds the last piece and returns the whole frame, which the caller should give to `releaseFrame`. */
  finish(piece: Buffer): Buffer {
    const { whole, pieces, length, replacement } = this;
    this.whole = this.replacement = null;
    this.pieces = [];
    this.length = 0;
    if (whole !== null) placeBytes(piece, piece.length, whole, length);
    return replacement ?? whole ?? Buffer.concat([...pieces, piece]);
  }
}
