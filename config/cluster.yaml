# yaml-language-server: $schema=keelway.schema.json
# A Redis Cluster behind one port, for clients that know nothing of clusters.

# Any one node that answers is enough; the proxy learns of the rest. The cluster places the keys,
# so there are no sentinels, shards or placement.
cluster: [10.0.0.5:7000, 10.0.0.6:7000, 10.0.0.7:7000]

backend:
  password: ${REDIS_PASSWORD:-} # for every node; empty means none

admin: 127.0.0.1:9380 # optional: probes, metrics and the live page
