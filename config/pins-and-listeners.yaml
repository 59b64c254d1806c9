# yaml-language-server: $schema=keelway.schema.json
# Job queues, a cache, and clients that are set up for Sentinel or Cluster, all on one fleet.
# docs/frameworks.md says which of these lines each framework needs.

sentinels: [10.0.0.1, 10.0.0.2, 10.0.0.3]
shards:
  - orders-0
  - orders-1
  - name: jobs
    weight: 0 # holds only what is pinned to it

pins: # once keys exist, change these with keelway reshard, and not in the file alone
  - { db: 1, shard: jobs } # for Celery or Sidekiq, whose keys have no common prefix
  - { prefix: 'rq:', shard: orders-0 }

listen: 127.0.0.1:6380
listeners:
  - listen: 127.0.0.1:6381
    db: 1 # its clients see database 1 as their database 0
  - listen: 127.0.0.1:6382
    transactions: { crossShard: split } # for a cache; it is unsafe for a job queue
  - listen: 127.0.0.1:26379
    mode: sentinel # names 127.0.0.1:6380 as the master
    masterName: mymaster
  - listen: 127.0.0.1:7000
    mode: cluster # a cluster of one node, which has every slot
