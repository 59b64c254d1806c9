// What the benchmark runs, and the ratios to twemproxy that Keelway must reach.

export interface Workload {
  readonly name: string;
  readonly clients: number;
  readonly pipeline?: number;
  readonly valueBytes?: number;
  /** In place of a pass of SETs and a pass of GETs. */
  readonly mgetKeys?: number;
  /** 4 and 10,000 unless they are given. */
  readonly shards?: number;
  readonly keys?: number;
  /** Per shard. */
  readonly replicas?: number;
  /** Keelway's settings, where they are not the defaults. */
  readonly settings?: object;
  /** The workloads that have one make up the default run. */
  readonly target?: { readonly throughput: number; readonly perCpuSecond: number };
  /** The share of its throughput on Sentinel shards that Keelway must reach on a cluster. */
  readonly clusterTarget?: number;
}

const ACK = { writes: { ack: 'replica' } };

const ratios = (throughput: number, perCpuSecond: number): Workload['target'] => ({
  throughput,
  perCpuSecond,
});

/** The most that Keelway's p99 may be, in twemproxy's. */
export const P99_RATIO = 1.2;

export const WORKLOADS: readonly Workload[] = [
  { name: 'c1', clients: 1, target: ratios(1, 0.9) },
  { name: 'c50', clients: 50, target: ratios(1, 1) },
  { name: 'c50-p16', clients: 50, pipeline: 16, target: ratios(1.3, 2), clusterTarget: 0.85 },
  { name: 'mget100', clients: 50, mgetKeys: 100, target: ratios(1, 1) },
  { name: 'c1000-10k', clients: 1000, valueBytes: 10_240, target: ratios(1, 1) },
  { name: 'c50-replica', clients: 50, replicas: 1, target: ratios(0.85, 0.8) },
  { name: 'c50-p16-replica', clients: 50, pipeline: 16, replicas: 1, target: ratios(1, 1.4) },
  { name: 'c50-ack', clients: 50, replicas: 1, settings: ACK },
  { name: 'c50-p16-ack', clients: 50, pipeline: 16, replicas: 1, settings: ACK },
];

/** redis-benchmark's flags for the workload's connections and values. */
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
    mgetKeys ? `MGET of ${mgetKeys} keys` : 'SET then GET',
    ...(replicas ? [`${replicas} replica per shard`] : []),
    ...(settings ? [JSON.stringify(settings)] : []),
  ].join(', ');
}
