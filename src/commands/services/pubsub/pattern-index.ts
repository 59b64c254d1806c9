// PatternIndex, which finds the patterns that match a channel. It tries only the patterns whose
// literal prefix the channel starts with. It does no I/O.

import { matchesGlob } from '../../spec/glob.js';

/** Only this many characters of a prefix are indexed, which bounds the lookups for one channel. */
const LONGEST_START = 64;

function literalStartOf(pattern: string): string {
  return /^[^*?[\\]*/.exec(pattern.slice(0, LONGEST_START))![0];
}

export class PatternIndex {
  /** The patterns, by the length of their literal prefix and then by that prefix. */
  private readonly byLength = new Map<number, Map<string, Set<string>>>();

  add(pattern: string): void {
    const start = literalStartOf(pattern);
    const starts = this.byLength.get(start.length) ?? new Map<string, Set<string>>();
    this.byLength.set(start.length, starts);
    starts.set(start, (starts.get(start) ?? new Set<string>()).add(pattern));
  }

  delete(pattern: string): void {
    const start = literalStartOf(pattern);
    const starts = this.byLength.get(start.length);
    if (!starts?.get(start)?.delete(pattern) || starts.get(start)!.size > 0) return;
    starts.delete(start);
    if (starts.size === 0) this.byLength.delete(start.length);
  }

  *matching(channel: string): Generator<string> {
    for (const [length, starts] of this.byLength) {
      for (const pattern of starts.get(channel.slice(0, length)) ?? []) {
        if (matchesGlob(pattern, channel)) yield pattern;
      }
    }
  }
}
