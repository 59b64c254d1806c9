# Alerts for Keelway. Each fleet is one job, so that its proxies raise one alert for a shard.
# An ordinary failover raises none.

groups:
  - name: keelway
    rules:
      - alert: KeelwayProxyDown
        expr: up{job="keelway"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Proxy {{ $labels.instance }} does not answer
          description: Read its log. Its clients may have no Redis.
      - alert: KeelwayProxyNotReady
        expr: keelway_ready == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Proxy {{ $labels.instance }} is not ready
          description: Its /readyz gives the reason.
      - alert: KeelwayShardDown
        expr: min by (job, shard) (keelway_shard_up) == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: Shard {{ $labels.shard }} has no usable master
          description: Nothing is being promoted, or a proxy cannot reach the master. Run keelway doctor.
      - alert: KeelwayCommandsRefused
        expr: sum by (job, shard) (increase(keelway_shard_errors_total{code="MASTERDOWN"}[5m])) > 0
        labels:
          severity: critical
        annotations:
          summary: Clients of shard {{ $labels.shard }} got MASTERDOWN
          description: Commands waited past failover.holdMs, or too many waited. They did not run.
      - alert: KeelwayWritesLost
        expr: sum by (job, shard) (increase(keelway_lost_writes_total[15m])) > 0
        labels:
          severity: critical
        annotations:
          summary: Shard {{ $labels.shard }} lost acknowledged writes
          description: A master died ahead of its replicas. Consider setting writes.ack to replica.
      - alert: KeelwayProxiesDisagree
        expr: max by (job) (keelway_disagreeing_proxies) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Proxies place keys differently
          description: Data is being split. Stop the odd proxy; keelway doctor names the layout that fits.
      - alert: KeelwayWritesInDoubt
        expr: sum by (job, shard) (increase(keelway_in_doubt_writes_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Writes to shard {{ $labels.shard }} got INDOUBT
          description: They may have run. Let the application check.
      - alert: KeelwayShardFlapping
        expr: max by (job, shard) (increase(keelway_failovers_total[30m])) > 2.5
        labels:
          severity: warning
        annotations:
          summary: Shard {{ $labels.shard }} keeps changing master
          description: Look for slow commands, a bad network, or a short down-after-milliseconds.
      - alert: KeelwayNoHealthyReplica
        expr: max by (job, shard) (keelway_replicas_in_rotation) == 0 and max by (job, shard) (keelway_replicas) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Shard {{ $labels.shard }} has no healthy replica
          description: A failover may be impossible. The page gives the reason beside each replica.
      - alert: KeelwayReplicaLagging
        expr: max by (job, shard) (keelway_replica_lag_seconds) > 5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A replica of shard {{ $labels.shard }} is over 5 s behind
          description: Its reads go elsewhere. Check its load and its link.
      - alert: KeelwayShardSlow
        expr: histogram_quantile(0.99, sum by (job, shard, le) (rate(keelway_command_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Shard {{ $labels.shard }} takes over 100 ms at the 99th percentile
          description: Look at the hot keys and big values on the page.
      - alert: KeelwayProxyOverloaded
        expr: histogram_quantile(0.99, rate(keelway_event_loop_delay_seconds_bucket[5m])) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The event loop of {{ $labels.instance }} runs over 100 ms late
          description: Give it more CPU, or run more proxies.
      - alert: KeelwayClientsTurnedAway
        expr: increase(keelway_clients_dropped_total[5m]) + increase(keelway_clients_refused_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Proxy {{ $labels.instance }} dropped or refused clients
          description: They passed a limit. The log says which.
      - alert: KeelwayClientsNearLimit
        expr: keelway_clients / keelway_clients_limit > 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Proxy {{ $labels.instance }} is near limits.clients
          description: Look for leaked connections, or raise the limit.
      - alert: KeelwayBuffersNearLimit
        expr: keelway_buffered_bytes / keelway_buffer_limit_bytes > 0.8
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Proxy {{ $labels.instance }} is near limits.totalBufferBytes
          description: Look for clients that do not read their replies.
      - alert: KeelwayReshardStalled
        expr: max by (job) (keelway_reshard_moving) == 1 and max by (job) (keelway_reshard_running) == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: A reshard is unfinished, and nothing is moving keys
          description: Run the same keelway reshard again.
      - alert: KeelwayConfigStale
        expr: keelway_config_stale == 1 and keelway_reshard_moving == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The config of {{ $labels.instance }} names an old layout
          description: Give it the file that the reshard moved to.
