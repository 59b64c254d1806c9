// Finds the patterns that match a channel without trying those whose literal start differs. No I/O.

import { matchesGlob } from '../../spec/glob.js';

/** Only this much of a pattern's start is indexed, which bounds the lookups for one channel. */
const LONGEST_START = 64;

function literalStartOf(pattern: string): string {
  return /^[^*?[\\]*/.exec(pattern.slice(0, LONGEST_START))![0];
}

export class PatternIndex {
  /** By the length of a literal start, and then by that start. */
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
