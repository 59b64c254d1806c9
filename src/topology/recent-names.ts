// Remembers a bounded number of ids or addresses, for a fleet whose members come and go.

import { LRUCache } from 'lru-cache';

const MOST_NAMES = 256;

/** Forgets the name that was added longest ago when it is full. */
export class RecentNames {
  // A limit by size, unlike one by count, allocates nothing ahead.
  private readonly names = new LRUCache<string, true>({
    maxSize: MOST_NAMES,
    sizeCalculation: () => 1,
  });

  get size(): number {
    return this.names.size;
  }

  add(names: Iterable<string>): void {
    for (const name of names) this.names.set(name, true);
  }

  has(name: string): boolean {
    return this.names.has(name);
  }

  hasAny(names: readonly string[]): boolean {
    return names.some((name) => this.has(name));
  }

  /** Empties the set, and returns what it held. */
  drain(): string[] {
    const names = [...this.names.keys()].reverse();
    this.names.clear();
    return names;
  }
}
