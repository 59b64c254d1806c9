# yaml-language-server: $schema=keelway.schema.json
# Finds the keys that this twemproxy pool wrote, without moving any:
#
#   hash: fnv1a_64
#   hash_tag: "{}"
#   distribution: ketama
#   servers:
#     - 10.0.0.8:6379:1 cache-a
#     - 10.0.0.9:6379:2 cache-b

placement: ketama # modulo for "distribution: modula"
hashTags: true # false if the pool has no hash_tag

# Names and weights must be twemproxy's. A shard with an address needs no Sentinel.
shards:
  - { name: cache-a, address: 10.0.0.8:6379 }
  - { name: cache-b, address: 10.0.0.9:6379, weight: 2 }

admin: 127.0.0.1:9380 # optional: probes, metrics and the live page
