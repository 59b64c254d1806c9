// Every placement rule takes a list of `WeightedShard` and returns a `KeyRule`.

export interface WeightedShard {
  readonly name: string;
  readonly weight: number;
}

/** Maps the key `bytes[start, end)` to an index in the shard list. */
export type KeyRule = (bytes: Buffer, start: number, end: number) => number;

/** Does the same for a key in the database `db`, which matters once a database is pinned. */
export type DatabaseKeyRule = (bytes: Buffer, start: number, end: number, db: number) => number;
