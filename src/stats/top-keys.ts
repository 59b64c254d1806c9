// Keeps the keys with the greatest weights, such as the most used ones, in bounded memory.

export interface WeightedKey<T> {
  readonly key: string;
  weight: number;
  facts: T;
}

export class TopKeys<T> {
  private readonly entries = new Map<string, WeightedKey<T>>();

  constructor(private readonly capacity: number) {}

  /**
   * Adds or updates a key. `combine` gets the key's weight so far, or 0, and returns its new
   * weight. When the table is full, the lighter half of the keys is dropped first.
   */
  note(key: string, facts: T, combine: (weight: number) => number): void {
    const { entries } = this;
    if (entries.size >= this.capacity && !entries.has(key)) {
      for (const light of this.top(Infinity).slice(this.capacity / 2)) entries.delete(light.key);
    }
    entries.set(key, { key, facts, weight: combine(entries.get(key)?.weight ?? 0) });
  }

  /** Gives every key the weight that `next` returns, and drops the keys for which that is 0. */
  age(next: (entry: WeightedKey<T>) => number): void {
    for (const entry of this.entries.values()) {
      if ((entry.weight = next(entry)) === 0) this.entries.delete(entry.key);
    }
  }

  top(count: number): WeightedKey<T>[] {
    return [...this.entries.values()].sort((a, b) => b.weight - a.weight).slice(0, count);
  }
}
