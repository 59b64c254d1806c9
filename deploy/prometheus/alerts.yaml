# Alert rules for Keelway. Scrape each fleet as one job, so that a shard in trouble raises one alert
# however many proxies see it. An ordinary failover raises no alert.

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
          description: The proxy's clients may be unable to reach Redis. Read the proxy's log.
      - alert: KeelwayProxyNotReady
        expr: keelway_ready == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Proxy {{ $labels.instance }} is not ready
          description: Request /readyz on the proxy's admin address to see the reason.
      - alert: KeelwayShardDown
        expr: min by (job, shard) (keelway_shard_up) == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: Shard {{ $labels.shard }} has no usable master
          description: No replica is being promoted, or a proxy cannot reach the master. Run keelway doctor.
      - alert: KeelwayCommandsRefused
        expr: sum by (job, shard) (increase(keelway_shard_errors_total{code="MASTERDOWN"}[5m])) > 0
        labels:
          severity: critical
        annotations:
          summary: Clients of shard {{ $labels.shard }} got MASTERDOWN
          description: Commands waited too long for a master, or too many were waiting. They did not run.
      - alert: KeelwayWritesLost
        expr: sum by (job, shard) (increase(keelway_lost_writes_total[15m])) > 0
        labels:
          severity: critical
        annotations:
          summary: Shard {{ $labels.shard }} lost acknowledged writes
          description: A master died with writes that its replicas lacked. Consider setting writes.ack to replica.
      - alert: KeelwayProxiesDisagree
        expr: max by (job) (keelway_disagreeing_proxies) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Proxies place keys differently
          description: One key may be written to two shards. Run keelway doctor to see which layout fits the stored keys, and stop the proxies that have another.
      - alert: KeelwayKeysHidden
        expr: max by (job) (keelway_hidden_keys) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Stored keys are not where the proxies look for them
          description: Pins, shards or placement may have been changed in the config file alone. Run keelway doctor for the fix. A proxy counts these keys only when it starts.
      - alert: KeelwayWritesInDoubt
        expr: sum by (job, shard) (increase(keelway_in_doubt_writes_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Writes to shard {{ $labels.shard }} got INDOUBT
          description: These writes may have taken effect. The application must check before it retries them.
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
          description: A failover may be impossible. The live page gives the reason beside each replica.
      - alert: KeelwayReplicaLagging
        expr: max by (job, shard) (keelway_replica_lag_seconds) > 5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A replica of shard {{ $labels.shard }} is over 5 s behind
          description: Other nodes are serving its reads. Check the replica's load and its connection to the master.
      - alert: KeelwayShardSlow
        expr: histogram_quantile(0.99, sum by (job, shard, le) (rate(keelway_command_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Shard {{ $labels.shard }} takes over 100 ms at the 99th percentile
          description: Look at the hot keys and big values on the live page.
      - alert: KeelwayProxyOverloaded
        expr: histogram_quantile(0.99, rate(keelway_event_loop_delay_seconds_bucket[5m])) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The event loop of {{ $labels.instance }} runs over 100 ms late
          description: Give the proxy more CPU, or run more proxies.
      - alert: KeelwayClientsTurnedAway
        expr: increase(keelway_clients_dropped_total[5m]) + increase(keelway_clients_refused_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Proxy {{ $labels.instance }} dropped or refused clients
          description: Clients exceeded one of the limits. The proxy's log says which.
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
          description: Run the same keelway reshard command again to finish it.
      - alert: KeelwayConfigStale
        expr: keelway_config_stale == 1 and keelway_reshard_moving == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The config of {{ $labels.instance }} names an old layout
          description: Give the proxy the config file that was passed to keelway reshard --to.
      - alert: KeelwayReloadFailed
        expr: keelway_last_reload_failed == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Proxy {{ $labels.instance }} could not reload its settings
          description: The proxy still uses its earlier settings, and may fail to start if it is restarted. Its log gives the reason. Fix that, and reload it again.
