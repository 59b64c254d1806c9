// NameMap, which looks up a name straight from a buffer, in any letter case, without making a
// string.

function lower(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

function hashName(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 33) + (bytes[at]! | 0x20)) | 0;
  return hash;
}

export class NameMap<T> {
  private readonly slots: ({ readonly name: Buffer; readonly value: T } | undefined)[];
  private readonly longest: number;

  /** The names in `values` must be in lower case. */
  constructor(values: ReadonlyMap<string, T>) {
    const size = 2 ** Math.ceil(Math.log2(4 * values.size + 1));
    this.slots = new Array<undefined>(size).fill(undefined);
    this.longest = Math.max(0, ...[...values.keys()].map((name) => Buffer.byteLength(name)));
    for (const [text, value] of values) {
      const name = Buffer.from(text);
      let slot = hashName(name, 0, name.length) & (size - 1);
      while (this.slots[slot] !== undefined) slot = (slot + 1) & (size - 1);
      this.slots[slot] = { name, value };
    }
  }

  get(bytes: Buffer, start: number, end: number): T | undefined {
    const length = end - start;
    if (length > this.longest) return undefined;
    const { slots } = this;
    const mask = slots.length - 1;
    for (let slot = hashName(bytes, start, end) & mask; ; slot = (slot + 1) & mask) {
      const candidate = slots[slot];
      if (candidate === undefined) return undefined;
      const { name } = candidate;
      if (name.length !== length) continue;
      let n = 0;
      while (n < length && name[n] === lower(bytes[start + n]!)) n++;
      if (n === length) return candidate.value;
    }
  }
}
