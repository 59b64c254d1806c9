// Puts together a reply that arrives in pieces.

import { ProtocolError } from './bytes.js';

export class Assembly {
  length = 0;
  private pieces: Buffer[] = [];
  /** Room for the whole frame, once its length is known. Its pages cost nothing until written. */
  private whole: Buffer | null = null;

  /** Copies a piece. `remaining` is how much more is known to come, or 0. */
  add(piece: Buffer, remaining: number, maxBytes: number): void {
    if (this.length + piece.length + remaining > maxBytes) {
      throw new ProtocolError(`a reply is larger than limits.replyBytes (${maxBytes})`);
    }
    // The last element of a list does not justify copying all the others once more.
    if (this.whole === null && remaining > this.length) {
      this.whole = Buffer.allocUnsafe(this.length + piece.length + remaining);
      Buffer.concat(this.pieces).copy(this.whole);
    }
    if (this.whole === null) this.pieces.push(Buffer.from(piece));
    else piece.copy(this.whole, this.length);
    this.length += piece.length;
  }

  /** Returns the frame, which is the caller's to keep. */
  finish(piece: Buffer): Buffer {
    const { whole, pieces, length } = this;
    this.whole = null;
    this.pieces = [];
    this.length = 0;
    if (whole !== null) piece.copy(whole, length);
    return whole ?? Buffer.concat([...pieces, piece]);
  }
}
