// Tells a read that cannot be what keeps a node silent from one that may be. No I/O.
//
// A node that runs a slow command looks like one that is frozen. A quick read is then moved to another
// node. Any other stays where it is, since it would stall each node that it was tried on.

import { hashKey, type Request } from '../request.js';

/** Commands whose cost does not grow with the number of elements in a key. */
const QUICK_COMMANDS =
  /^\*\d+\r\n\$\d+\r\n(m?get|strlen|getrange|getbit|exists|type|p?ttl|p?expiretime|h(m?get|exists|len|strlen)|llen|s(card|m?ismember)|z(card|m?score|(rev)?rank|count|lexcount)|xlen|geo(pos|dist|hash))\r\n/i;
const NAME_BYTES = 32;
/** A longer request may be slow for its number of arguments. */
const MAX_QUICK_BYTES = 16 * 1024;
const MAX_REMEMBERED_BYTES = 256;
const SLOTS = 4096;
/** A name of three letters is mostly GET, which needs no remembering. */
const NAME_LENGTH_AT = '*2\r\n$'.length;
const THREE = '3'.charCodeAt(0);

export class QuickReads {
  /** The hashes of requests that have lately been answered without a wait. */
  private readonly answered = new Int32Array(SLOTS);

  noteAnswered({ bytes, start, end }: Request): void {
    if (bytes[start + NAME_LENGTH_AT] === THREE || end - start > MAX_REMEMBERED_BYTES) return;
    const hash = hashKey(bytes, start, end);
    this.answered[hash & (SLOTS - 1)] = hash;
  }

  isQuick({ bytes, start, end }: Request): boolean {
    if (end - start > MAX_QUICK_BYTES) return false;
    if (QUICK_COMMANDS.test(bytes.toString('latin1', start, Math.min(end, start + NAME_BYTES))))
      return true;
    const hash = hashKey(bytes, start, end);
    return this.answered[hash & (SLOTS - 1)] === hash;
  }
}
