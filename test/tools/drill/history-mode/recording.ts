// Defines what one run records for the checker. Times are milliseconds since the run began, on one
// clock.

export const OK = 'ok';
/** This is the outcome of an operation whose client timed out and hung up before the reply came. */
export const GAVE_UP = 'gave up';

export interface Exchange {
  /** No two connections of a run have the same number. */
  readonly connection: number;
  readonly proxy: number;
  /** This time is taken before the command is written to the socket. */
  readonly sentAt: number;
  /** This time is taken after the reply has come or the connection has closed. */
  readonly endedAt: number;
  /** This is OK, GAVE_UP, CLOSED if the proxy hung up, or else the code of the error reply. */
  readonly outcome: string;
  /** This is the whole text of an error reply. */
  readonly error?: string;
}

/** Adds an id, which no other write has, to the end of a list or a string. */
export interface Append extends Exchange {
  readonly kind: 'append';
  readonly key: string;
  readonly id: number;
}

export interface Read extends Exchange {
  readonly kind: 'read';
  readonly key: string;
  /** This lists every id that the key held. It is empty unless the outcome is OK. */
  readonly seen: Iterable<number>;
}

/** This write changes nothing, and so leaves no trace in the replication stream. */
export interface NoOpWrite extends Exchange {
  readonly kind: 'no-op write';
  readonly key: string;
}

/** An MGET or a transaction is recorded as one operation for each key or id in it. */
export type Operation = Append | Read | NoOpWrite;

export interface Period {
  readonly from: number;
  readonly until: number;
}

/** Throughout this period the shard's master was dead, and no other node had been promoted. */
export interface MasterlessPeriod extends Period {
  readonly shard: number;
}

/** This period starts before a proxy's SIGTERM, and ends after the proxy answers again. */
export interface ProxyStop extends Period {
  readonly proxy: number;
}

export interface FinalKey {
  /** This is what the key's master held at the end, in order. */
  readonly ids: readonly number[];
  readonly shardBefore: number;
  readonly shardAfter: number;
}

export interface Recording {
  /** The operations of any one connection are in the order in which it sent them. */
  readonly operations: readonly Operation[];
  readonly keys: ReadonlyMap<string, FinalKey>;
  readonly masterless: readonly MasterlessPeriod[];
  readonly proxyStops: readonly ProxyStop[];
  /** This lasts from the first start of `keelway reshard` until it succeeded. */
  readonly reshard: Period;
}

/** Gives the present time of a run. */
export type Clock = () => number;

export function formatTime(ms: number): string {
  return `${(ms / 1000).toFixed(3)} s`;
}
