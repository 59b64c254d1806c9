// Lists, for each alert, series that should leave it quiet and series that should fire it by minute
// 20.

/** The values are in promtool's notation, a minute apart. */
type Series = readonly [name: string, healthy: string, faulty: string];

export const ALERT_CASES: Record<string, readonly Series[]> = {
  KeelwayProxyDown: [['up', '1x30', '0x30']],
  KeelwayProxyNotReady: [['keelway_ready', '1x30', '0x30']],
  KeelwayShardDown: [['keelway_shard_up{shard="orders-0"}', '1x18 0 1x10', '0x30']],
  KeelwayCommandsRefused: [
    ['keelway_shard_errors_total{shard="orders-0",code="MASTERDOWN"}', '3x30', '0+1x30'],
  ],
  KeelwayWritesLost: [['keelway_lost_writes_total{shard="orders-0"}', '0x30', '0x15 1x14']],
  KeelwayProxiesDisagree: [['keelway_disagreeing_proxies', '0x30', '1x30']],
  KeelwayKeysHidden: [['keelway_hidden_keys', '0x30', '4x30']],
  KeelwayWritesInDoubt: [['keelway_in_doubt_writes_total{shard="orders-0"}', '0x30', '0x15 1x14']],
  KeelwayShardFlapping: [['keelway_failovers_total{shard="orders-0"}', '0x15 1x14', '0+1x30']],
  KeelwayNoHealthyReplica: [
    ['keelway_replicas_in_rotation{shard="orders-0"}', '1x30', '0x30'],
    ['keelway_replicas{shard="orders-0"}', '1x30', '1x30'],
  ],
  KeelwayReplicaLagging: [['keelway_replica_lag_seconds{shard="orders-0"}', '0x30', '9x30']],
  KeelwayShardSlow: [
    ['keelway_command_duration_seconds_bucket{shard="orders-0",le="0.05"}', '0+1x30', '0x30'],
    ['keelway_command_duration_seconds_bucket{shard="orders-0",le="1"}', '0+1x30', '0+1x30'],
    ['keelway_command_duration_seconds_bucket{shard="orders-0",le="+Inf"}', '0+1x30', '0+1x30'],
  ],
  KeelwayProxyOverloaded: [
    ['keelway_event_loop_delay_seconds_bucket{le="0.05"}', '0+1x30', '0x30'],
    ['keelway_event_loop_delay_seconds_bucket{le="1"}', '0+1x30', '0+1x30'],
    ['keelway_event_loop_delay_seconds_bucket{le="+Inf"}', '0+1x30', '0+1x30'],
  ],
  KeelwayClientsTurnedAway: [
    ['keelway_clients_dropped_total', '0x30', '0+1x30'],
    ['keelway_clients_refused_total', '0x30', '0x30'],
  ],
  KeelwayClientsNearLimit: [
    ['keelway_clients', '50x30', '95x30'],
    ['keelway_clients_limit', '100x30', '100x30'],
  ],
  KeelwayBuffersNearLimit: [
    ['keelway_buffered_bytes', '50x30', '95x30'],
    ['keelway_buffer_limit_bytes', '100x30', '100x30'],
  ],
  KeelwayReshardStalled: [
    ['keelway_reshard_moving', '1x30', '1x30'],
    ['keelway_reshard_running', '1x30', '0x30'],
  ],
  KeelwayConfigStale: [
    ['keelway_config_stale', '0x30', '1x30'],
    ['keelway_reshard_moving', '0x30', '0x30'],
  ],
  KeelwayReloadFailed: [['keelway_last_reload_failed', '0x15 1 0x13', '1x30']],
};
