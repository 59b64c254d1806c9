// Finds a key's hash tag. Redis Cluster and twemproxy follow the same rule for this.

import type { KeyRule } from './rule.js';

const OPEN = 0x7b;
const CLOSE = 0x7d;

/** Places a key by the text between its first `{` and the next `}`, unless that is empty. */
export function withHashTags(rule: KeyRule): KeyRule {
  return (bytes, start, end) => {
    let open = start;
    while (open < end && bytes[open] !== OPEN) open++;
    let close = open + 1;
    while (close < end && bytes[close] !== CLOSE) close++;
    return close < end && close > open + 1 ? rule(bytes, open + 1, close) : rule(bytes, start, end);
  };
}

/** Returns a key's hash tag, or null if it has none. It allocates, so keep it off the hot path. */
export function tagOf(key: Buffer): Buffer | null {
  const open = key.indexOf(OPEN);
  const close = open === -1 ? -1 : key.indexOf(CLOSE, open);
  return close > open + 1 ? key.subarray(open + 1, close) : null;
}
