// Puts together a reply that arrives in pieces.

import { allocateFrame } from '../io/buffers.js';
import { ProtocolError } from './bytes.js';

/** A frame that is being skipped and passes this too is taken for garbage that will never end. */
const MAX_SKIPPED = 8 * 1024 ** 3;

export class ReplyAssembly {
  length = 0;
  private pieces: Buffer[] = [];
  /** Room for the whole frame, once its length is known. Its pages cost nothing until written. */
  private whole: Buffer | null = null;

  private standIn: Buffer | null = null;

  get isSkipping(): boolean {
    return this.standIn !== null;
  }

  /** Keeps nothing of the current frame, and has `finish` return this one in its place. */
  skip(standIn: Buffer): void {
    this.standIn = standIn;
    this.whole = null;
    this.pieces = [];
  }

  /** Copies a piece. `remaining` is how much more is known to come, or 0. */
  add(piece: Buffer, remaining: number, maxBytes: number): void {
    if (this.length + piece.length + remaining > maxBytes + (this.isSkipping ? MAX_SKIPPED : 0)) {
      throw new ProtocolError(`a reply is larger than limits.replyBytes (${maxBytes})`);
    }
    if (this.isSkipping) return void (this.length += piece.length);
    // The last element of a list does not justify copying all the others once more.
    if (this.whole === null && remaining > this.length) {
      this.whole = allocateFrame(this.length + piece.length + remaining);
      let at = 0;
      for (const it of this.pieces) at += it.copy(this.whole, at);
    }
    if (this.whole === null) this.pieces.push(Buffer.from(piece));
    else piece.copy(this.whole, this.length);
    this.length += piece.length;
  }

  /** Returns the frame, which is the caller's to keep. */
  finish(piece: Buffer): Buffer {
    const { whole, pieces, length, standIn } = this;
    this.whole = this.standIn = null;
    this.pieces = [];
    this.length = 0;
    if (whole !== null) piece.copy(whole, length);
    return standIn ?? whole ?? Buffer.concat([...pieces, piece]);
  }
}
