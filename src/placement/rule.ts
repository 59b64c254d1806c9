// The one signature behind which every placement rule sits.

export interface WeightedShard {
  readonly name: string;
  readonly weight: number;
}

/** Maps the key `bytes[start, end)` to a place in the shard list. */
export type KeyRule = (bytes: Buffer, start: number, end: number) => number;
