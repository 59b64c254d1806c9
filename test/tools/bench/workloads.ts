// Lists what the benchmark runs, and the ratios to twemproxy that Keelway must reach.

export interface Workload {
  readonly name: string;
  readonly clients: number;
  readonly pipeline?: number;
  readonly valueBytes?: number;
  /** If this is set, the workload sends MGETs of this many keys in place of SETs and GETs. */
  readonly mgetKeys?: number;
  /** If this is set, the workload sends only GETs. */
  readonly isReadOnly?: boolean;
  /** If this is set, SETs and GETs run at the same time, from half of the clients each. */
  readonly isMixed?: boolean;
  /** The masters' replies to a proxy are delayed by this long. */
  readonly delayMs?: number;
  /** By default there are 4 shards and 10,000 keys. */
  readonly shards?: number;
  readonly keys?: number;
  /** Each shard has this many replicas. */
  readonly replicas?: number;
  /** These are Keelway's settings, where they differ from the defaults. */
  readonly settings?: object;
  /**
   * These are the ratios to twemproxy that Keelway must reach. The default run has only the
   * workloads that set them.
   */
  readonly target?: { readonly throughput: number; readonly perCpuSecond: number };
  /**
   * This is the share of its throughput on Sentinel shards that Keelway must reach on a cluster.
   */
  readonly clusterTarget?: number;
}

const ACK = { writes: { ack: 'replica' } };

/** The benchmark's keys start like these prefixes and then differ, which is the most work for a lookup. */
const PINS = {
  pins: Array.from({ length: 100 }, (_, n) => ({ prefix: `key:00000000:${n}`, shard: 'shard-0' })),
};

const HOT_KEYS = { keys: 1000, settings: { cache: { prefixes: ['key:'] } } };

const SETTING_NAMES = new Map<object, string>([
  [PINS, '100 prefix pins'],
  [HOT_KEYS.settings, 'near cache'],
]);
const ratios = (throughput: number, perCpuSecond: number): Workload['target'] => ({
  throughput,
  perCpuSecond,
});

/** Keelway's p99 may be at most this multiple of twemproxy's. */
export const P99_RATIO = 1.2;

export const WORKLOADS: readonly Workload[] = [
  { name: 'c1', clients: 1, target: ratios(0.95, 0.87) },
  { name: 'c50', clients: 50, target: ratios(1.3, 1.3) },
  { name: 'c50-p16', clients: 50, pipeline: 16, target: ratios(1.6, 2), clusterTarget: 0.85 },
  { name: 'mget100', clients: 50, mgetKeys: 100, target: ratios(1.05, 1.1) },
  { name: 'c1000-10k', clients: 1000, valueBytes: 10_240, target: ratios(1, 1) },
  { name: 'c4-100k', clients: 4, valueBytes: 100_000, keys: 16, target: ratios(1, 0.9) },
  { name: 'c4-1m', clients: 4, valueBytes: 1_000_000, keys: 16, target: ratios(1, 0.9) },
  { name: 'c50-replica', clients: 50, replicas: 1, target: ratios(0.85, 0.8) },
  { name: 'c50-p16-replica', clients: 50, pipeline: 16, replicas: 1, target: ratios(1, 1.4) },
  { name: 'c50-p16-pins', clients: 50, pipeline: 16, settings: PINS },
  { name: 'c1-cache', clients: 1, isReadOnly: true, ...HOT_KEYS, target: ratios(1.6, 1.5) },
  {
    name: 'c50-p16-cache',
    clients: 50,
    pipeline: 16,
    isReadOnly: true,
    ...HOT_KEYS,
    target: ratios(2.5, 3),
  },
  { name: 'c1-cache-delay', clients: 1, isReadOnly: true, delayMs: 1, ...HOT_KEYS },
  { name: 'c50-cache-writes', clients: 50, isMixed: true, ...HOT_KEYS },
  { name: 'c50-ack', clients: 50, replicas: 1, settings: ACK },
  { name: 'c50-p16-ack', clients: 50, pipeline: 16, replicas: 1, settings: ACK },
];

/** Returns redis-benchmark's flags for the workload's connections and values. */
export function shapeFlags({ clients, pipeline, valueBytes }: Workload): string[] {
  return [
    ...['-c', String(clients)],
    ...(pipeline ? ['-P', String(pipeline)] : []),
    ...(valueBytes ? ['-d', String(valueBytes)] : []),
  ];
}

export function describeWorkload(workload: Workload): string {
  const { mgetKeys, replicas, settings } = workload;
  return [
    shapeFlags(workload).join(' '),
    mgetKeys
      ? `MGET of ${mgetKeys} keys`
      : workload.isReadOnly
        ? `GET of ${workload.keys} keys`
        : workload.isMixed
          ? 'SET and GET at once'
          : 'SET then GET',
    ...(workload.delayMs ? [`${workload.delayMs} ms to the masters`] : []),
    ...(replicas ? [`${replicas} replica per shard`] : []),
    ...(settings ? [SETTING_NAMES.get(settings) ?? JSON.stringify(settings)] : []),
  ].join(', ');
}
