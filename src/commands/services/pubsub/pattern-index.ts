// PatternIndex, which finds the patterns that match a channel. It tries only the patterns whose
// literal prefix the channel starts with. It does no I/O.

import { matchesGlob } from '../../spec/glob.js';

/** Only this many characters of a prefix are indexed, which bounds the lookups for one channel. */
const LONGEST_PREFIX = 64;

function literalPrefixOf(pattern: string): string {
  return /^[^*?[\\]*/.exec(pattern.slice(0, LONGEST_PREFIX))![0];
}

export class PatternIndex {
  /** The patterns, by the length of their literal prefix and then by that prefix. */
  private readonly byLength = new Map<number, Map<string, Set<string>>>();

  add(pattern: string): void {
    const prefix = literalPrefixOf(pattern);
    const prefixes = this.byLength.get(prefix.length) ?? new Map<string, Set<string>>();
    this.byLength.set(prefix.length, prefixes);
    prefixes.set(prefix, (prefixes.get(prefix) ?? new Set<string>()).add(pattern));
  }

  delete(pattern: string): void {
    const prefix = literalPrefixOf(pattern);
    const prefixes = this.byLength.get(prefix.length);
    if (!prefixes?.get(prefix)?.delete(pattern) || prefixes.get(prefix)!.size > 0) return;
    prefixes.delete(prefix);
    if (prefixes.size === 0) this.byLength.delete(prefix.length);
  }

  *matching(channel: string): Generator<string> {
    for (const [length, prefixes] of this.byLength) {
      for (const pattern of prefixes.get(channel.slice(0, length)) ?? []) {
        if (matchesGlob(pattern, channel)) yield pattern;
      }
    }
  }
}
