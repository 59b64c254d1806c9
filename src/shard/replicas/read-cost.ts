// QuickReads, which tells cheap reads from reads that may be the reason why a node is silent. This
// file does no I/O.
//
// A node that is running a slow command looks the same as a frozen one. The proxy moves a quick
// read from such a node to another. Any other read stays, since it might stall every node that it
// was tried on.

import { hashKey, type Request } from '../request.js';

/**
 * Matches the commands whose cost grows little or not at all with the number of elements in a key.
 */
const QUICK_COMMANDS =
  /^\*\d+\r\n\$\d+\r\n(m?get|strlen|getrange|getbit|exists|type|p?ttl|p?expiretime|h(m?get|exists|len|strlen)|llen|s(card|m?ismember)|z(card|m?score|(rev)?rank|count|lexcount)|xlen|geo(pos|dist|hash))\r\n/i;
const NAME_BYTES = 32;
/** A request longer than this may be slow just because of its number of arguments. */
const MAX_QUICK_BYTES = 16 * 1024;
const MAX_REMEMBERED_BYTES = 256;
const SLOTS = 4096;
/**
 * The position of the name's length in a frame. A command with a three-letter name is usually GET,
 * which is always quick and so need not be remembered.
 */
const NAME_LENGTH_AT = '*2\r\n$'.length;
const THREE = '3'.charCodeAt(0);

export class QuickReads {
  /** The hashes of requests that a replica has recently answered without stalling. */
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
