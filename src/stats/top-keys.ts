// Keeps the few keys that weigh most, in bounded memory. No I/O.

export interface Weighed<T> {
  readonly key: string;
  weight: number;
  facts: T;
}

export class TopKeys<T> {
  private readonly entries = new Map<string, Weighed<T>>();

  constructor(private readonly room: number) {}

  /** `combine` gets the key's weight so far, or 0. When there is no room, the lighter half goes. */
  note(key: string, facts: T, combine: (weight: number) => number): void {
    const { entries } = this;
    if (entries.size >= this.room && !entries.has(key)) {
      for (const light of this.top(Infinity).slice(this.room / 2)) entries.delete(light.key);
    }
    entries.set(key, { key, facts, weight: combine(entries.get(key)?.weight ?? 0) });
  }

  /** Changes every weight, and forgets the keys for which that gives 0. */
  age(next: (entry: Weighed<T>) => number): void {
    for (const entry of this.entries.values()) {
      if ((entry.weight = next(entry)) === 0) this.entries.delete(entry.key);
    }
  }

  top(count: number): Weighed<T>[] {
    return [...this.entries.values()].sort((a, b) => b.weight - a.weight).slice(0, count);
  }
}
