// Finds a key's hash tag. Redis Cluster and twemproxy follow the same rule for this, except that
// twemproxy lets any two bytes take the place of the braces.

import type { KeyRule } from './rule.js';

/** The delimiters that apply unless a layout names others. */
export const BRACES = '{}';

/** True if the text can delimit hash tags, for which it must be two bytes long in UTF-8. */
export function areDelimiters(text: string): boolean {
  return Buffer.byteLength(text) === 2;
}

/** Places a key by the text between its first `{` and the next `}`, unless that is empty. */
export function withHashTags(rule: KeyRule, delimiters: string = BRACES): KeyRule {
  const [opening, closing] = Buffer.from(delimiters);
  return (bytes, start, end) => {
    let open = start;
    while (open < end && bytes[open] !== opening) open++;
    let close = open + 1;
    while (close < end && bytes[close] !== closing) close++;
    return close < end && close > open + 1 ? rule(bytes, open + 1, close) : rule(bytes, start, end);
  };
}

/** The hash tags that one pair of delimiters gives. It allocates, so keep it off the hot path. */
export class TagSyntax {
  /** The opening byte, as Latin-1 text. */
  readonly open: string;
  /** The closing byte, as Latin-1 text. */
  readonly close: string;

  constructor(readonly delimiters: string = BRACES) {
    const bytes = Buffer.from(delimiters);
    this.open = bytes.toString('latin1', 0, 1);
    this.close = bytes.toString('latin1', 1, 2);
  }

  get usesBraces(): boolean {
    return this.delimiters === BRACES;
  }

  /** Returns a key's hash tag, or null if it has none. */
  tagOf(key: Buffer): Buffer | null {
    const open = key.indexOf(this.open.charCodeAt(0));
    const close = open === -1 ? -1 : key.indexOf(this.close.charCodeAt(0), open + 1);
    return close > open + 1 ? key.subarray(open + 1, close) : null;
  }

  /** Returns the part of a key that is hashed: its tag, or else all of it. */
  hashedPartOf(key: Buffer): Buffer {
    return this.tagOf(key) ?? key;
  }
}
