// Every placement rule takes a list of `WeightedShard` and returns a `KeyRule`.

export interface WeightedShard {
  readonly name: string;
  readonly weight: number;
}

/** Maps the key `bytes[start, end)` to an index in the shard list. */
export type KeyRule = (bytes: Buffer, start: number, end: number) => number;
