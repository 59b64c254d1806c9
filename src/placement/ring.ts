// This hash ring has 64-bit points. Each is held as two 32-bit halves, so that a look-up needs no
// BigInt.

export interface Point {
  readonly high: number;
  readonly low: number;
  readonly shard: number;
}

export class Ring {
  private readonly highs: Int32Array;
  private readonly lows: Uint32Array;
  private readonly shards: Uint16Array;

  /**
   * A point's `high` is signed and its `low` is unsigned. Among equal points, the first one wins.
   */
  constructor(points: readonly Point[]) {
    const sorted = points.toSorted((a, b) => a.high - b.high || a.low - b.low);
    this.highs = Int32Array.from(sorted, (point) => point.high);
    this.lows = Uint32Array.from(sorted, (point) => point.low);
    this.shards = Uint16Array.from(sorted, (point) => point.shard);
  }

  /** Returns the shard of the first point at or after the hash, wrapping around at the end. */
  shardAt(high: number, low: number): number {
    const { highs, lows, shards } = this;
    let from = 0;
    let to = shards.length;
    while (from < to) {
      const middle = (from + to) >>> 1;
      const pointHigh = highs[middle]!;
      if (pointHigh < high || (pointHigh === high && lows[middle]! < low)) from = middle + 1;
      else to = middle;
    }
    return shards[from === shards.length ? 0 : from]!;
  }
}
