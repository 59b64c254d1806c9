// OwnErrors, which counts the error replies that the proxy makes itself. The masters count theirs,
// and INFO adds the two together.

import { isOwnError } from '../../resp/encode.js';

/**
 * A shard's errors may be copied on their way to the client, so they are also known by how they
 * start. No master starts an error in these ways, unless a script invents it.
 */
const FROM_SHARD =
  /^(EXECABORT Transaction discarded because of: )?(MASTERDOWN |INDOUBT |(ERR )?(no link to the master|the link to the master|the command ran, but))/;
const EXAMINED_BYTES = 80;
/** Redis has the same limit. Errors with further codes count only towards the total. */
const MAX_CODES = 128;

export class OwnErrors {
  total = 0;
  readonly byCode = new Map<string, number>();
  /** How often each known command was refused before it could run. */
  readonly rejectedByCommand = new Map<string, number>();

  /** Counts the error reply in `bytes[start, end)`, unless it came from a node. */
  note(bytes: Buffer, start: number, end: number): void {
    const text = bytes.toString('latin1', start + 1, Math.min(end, start + EXAMINED_BYTES));
    if (!isOwnError(bytes) && !FROM_SHARD.test(text)) return;
    this.total++;
    const code = /^[A-Z]+(?=\s)/.exec(text)?.[0] ?? 'ERR';
    const count = this.byCode.get(code) ?? 0;
    if (count > 0 || this.byCode.size < MAX_CODES) this.byCode.set(code, count + 1);
  }

  noteRejection(name: string): void {
    this.rejectedByCommand.set(name, (this.rejectedByCommand.get(name) ?? 0) + 1);
  }

  reset(): void {
    this.rejectedByCommand.clear();
    this.total = 0;
    this.byCode.clear();
  }
}
