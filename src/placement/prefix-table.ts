// Finds the longest of a set of prefixes that a key starts with, in time that does not depend on how
// many prefixes there are.

export const NO_MATCH = -1;

/** A trie in one flat array. Bytes that are in no prefix share one column, which keeps it small. */
export class PrefixTable {
  private readonly columnOfByte = new Uint16Array(256);
  private readonly columns: number;
  /** For each node and column, the node that follows. The root is 0, and follows no node. */
  private readonly next: Int32Array;
  private readonly values: Int32Array;

  /** Each prefix has a value, which must not be negative. */
  constructor(entries: readonly (readonly [prefix: Buffer, value: number])[]) {
    const bytes = Buffer.concat(entries.map(([prefix]) => prefix));
    const distinct = [...new Set(bytes)];
    distinct.forEach((byte, n) => (this.columnOfByte[byte] = n + 1));
    this.columns = distinct.length + 1;
    this.next = new Int32Array((bytes.length + 1) * this.columns);
    this.values = new Int32Array(bytes.length + 1).fill(NO_MATCH);
    let nodes = 1;
    for (const [prefix, value] of entries) {
      let node = 0;
      for (const byte of prefix)
        node = this.next[node * this.columns + this.columnOfByte[byte]!] ||= nodes++;
      this.values[node] = value;
    }
  }

  /** Returns the value of the longest prefix of `bytes[start, end)`, or NO_MATCH. */
  find(bytes: Buffer, start: number, end: number): number {
    const { columnOfByte, columns, next, values } = this;
    let found = NO_MATCH;
    for (let at = start, node = 0; at < end; at++) {
      node = next[node * columns + columnOfByte[bytes[at]!]!]!;
      if (node === 0) break;
      if (values[node] !== NO_MATCH) found = values[node]!;
    }
    return found;
  }
}
