// This hash ring has 64-bit points. Each is held as two 32-bit halves, so that a look-up needs no
// BigInt. A ring may have millions of points, so none of them is ever an object.

/** Point `n` has the signed half `highs[n]` and the unsigned half `lows[n]`. */
export interface Points {
  readonly highs: Int32Array;
  readonly lows: Uint32Array;
  readonly shards: Uint16Array;
}

const MAX_BUCKET_BITS = 20;

export function allocatePoints(count: number): Points {
  return {
    highs: new Int32Array(count),
    lows: new Uint32Array(count),
    shards: new Uint16Array(count),
  };
}

/** Gives the high half that stands for an unsigned 32-bit hash. The low half is then 0. */
export function highOf32(hash: number): number {
  return hash ^ 0x80000000;
}

/**
 * Sorts the points, and keeps equal ones in their order. Hashes are spread evenly, so their first
 * bits divide them into buckets of a few points, which an insertion sort then puts in order.
 */
function sorted(points: Points): Points {
  const count = points.shards.length;
  const bits = Math.min(32 - Math.clz32(count | 1), MAX_BUCKET_BITS);
  const bucketOf = (high: number): number => (high ^ 0x80000000) >>> (32 - bits);
  const starts = new Uint32Array(2 ** bits + 1);
  for (let n = 0; n < count; n++) starts[bucketOf(points.highs[n]!) + 1]!++;
  for (let bucket = 1; bucket < starts.length; bucket++) starts[bucket]! += starts[bucket - 1]!;

  const { highs, lows, shards } = allocatePoints(count);
  for (let n = 0; n < count; n++) {
    const at = starts[bucketOf(points.highs[n]!)]!++;
    highs[at] = points.highs[n]!;
    lows[at] = points.lows[n]!;
    shards[at] = points.shards[n]!;
  }
  for (let n = 1; n < count; n++) {
    const high = highs[n]!;
    const low = lows[n]!;
    const shard = shards[n]!;
    let at = n;
    while (at > 0 && (highs[at - 1]! > high || (highs[at - 1] === high && lows[at - 1]! > low))) {
      highs[at] = highs[at - 1]!;
      lows[at] = lows[at - 1]!;
      shards[at] = shards[at - 1]!;
      at--;
    }
    highs[at] = high;
    lows[at] = low;
    shards[at] = shard;
  }
  return { highs, lows, shards };
}

export class Ring {
  private readonly points: Points;

  /** Among equal points, the first one wins. */
  constructor(points: Points) {
    this.points = sorted(points);
  }

  /** Returns the shard of the first point at or after the hash, wrapping around at the end. */
  shardAt(high: number, low: number): number {
    const { highs, lows, shards } = this.points;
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
