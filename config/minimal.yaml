# yaml-language-server: $schema=keelway.schema.json
# This is all that a fleet under Sentinel needs. The proxy listens on 127.0.0.1:6380.
#   keelway serve --config config/minimal.yaml

# One sentinel that answers is enough, because the proxy learns of the rest from it.
sentinels: [10.0.0.1:26379, 10.0.0.2:26379, 10.0.0.3:26379]

# The masters' names in Sentinel. They decide where keys live, so keep them once there is data.
shards: [orders-0, orders-1, orders-2]

admin: 127.0.0.1:9380 # optional: probes, metrics and the live page
