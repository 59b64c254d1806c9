# yaml-language-server: $schema=keelway.schema.json
# Finds the keys that ShardedJedis wrote through a ShardedJedisSentinelPool, without moving any.

placement: jedis
sentinels: [10.0.0.1:26379, 10.0.0.2:26379, 10.0.0.3:26379]

# In the order of the application's list of masters: Jedis hashes the position, not the name.
shards:
  - shard1
  - shard2
  - shard3

reads:
  from: master # as the pool did; remove this to spread reads over replicas

admin: 127.0.0.1:9380 # optional: probes, metrics and the live page
