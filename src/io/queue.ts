// A first-in, first-out queue on a ring buffer. Array's `shift` takes linear time on long arrays.

const INITIAL_CAPACITY = 16;
/** A ring with more slots than this is replaced by a small one when it becomes empty. */
const MAX_IDLE_CAPACITY = 4096;

export class Queue<T> {
  length = 0;
  private ring = new Array<T | undefined>(INITIAL_CAPACITY).fill(undefined);
  private head = 0;

  push(item: T): void {
    if (this.length === this.ring.length) this.resize(2 * this.length);
    this.ring[(this.head + this.length++) & (this.ring.length - 1)] = item;
  }

  peek(): T | undefined {
    return this.ring[this.head];
  }

  peekLast(): T | undefined {
    return this.ring[(this.head + this.length - 1) & (this.ring.length - 1)];
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const { ring, head } = this;
    const item = ring[head];
    ring[head] = undefined;
    this.head = (head + 1) & (ring.length - 1);
    if (--this.length === 0 && ring.length > MAX_IDLE_CAPACITY) this.resize(INITIAL_CAPACITY);
    return item;
  }

  toArray(): T[] {
    const { ring, head, length } = this;
    return Array.from({ length }, (_, n) => ring[(head + n) & (ring.length - 1)]!);
  }

  /** Empties the queue, and returns what it held. */
  drain(): T[] {
    const items = this.toArray();
    this.length = 0;
    this.resize(INITIAL_CAPACITY);
    return items;
  }

  private resize(capacity: number): void {
    const ring = new Array<T | undefined>(capacity).fill(undefined);
    this.toArray().forEach((item, n) => (ring[n] = item));
    this.ring = ring;
    this.head = 0;
  }
}
