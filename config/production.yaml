# yaml-language-server: $schema=keelway.schema.json
# A proxy that other machines can reach, in front of a fleet with passwords.
# Set PROXY_PASSWORD, REDIS_PASSWORD and SENTINEL_PASSWORD before starting it.

listen: 0.0.0.0:6380
auth:
  password: ${PROXY_PASSWORD} # the password for clients, which is required off loopback
  # users: # named users, beside or in place of that password
  #   - name: reports
  #     passwordFile: /run/secrets/reports
  #     commands: ['@read', '-keys']
  #     keys: ['orders:*']
# tls: # clients must then use TLS
#   certFile: /etc/keelway/proxy.crt
#   keyFile: /etc/keelway/proxy.key
#   clientCaFile: /etc/keelway/ca.crt # clients must then show a certificate too

admin: 0.0.0.0:9380 # probes and metrics, which need no password, and the live page
# page:
#   passwordFile: /run/secrets/page # without it, the page asks for auth.password

sentinels:
  - sentinel-a.internal # port 26379 unless given
  - sentinel-b.internal:26380
  - '[2001:db8::3]:26379' # IPv6 needs the quotes
sentinel:
  password: ${SENTINEL_PASSWORD}
  # caFile: /etc/keelway/ca.crt # turns on TLS to the sentinels

shards:
  - orders-0
  - orders-1
  - name: orders-2
    weight: 2 # twice the keys of each of the others
# pins: # keys that stay together on one shard; see pins-and-listeners.yaml
#   - { db: 1, shard: orders-0 }
# listeners:
#   - { listen: 0.0.0.0:6381, db: 1 }
backend:
  username: app # an ACL user on every master and replica
  password: ${REDIS_PASSWORD} # or passwordFile, which SIGHUP reads again
  # caFile: /etc/keelway/ca.crt # turns on TLS to the nodes

reads:
  from: replica
  onMiss: master # ask the master about a key that a replica lacks
  maxLagMs: 500
writes:
  ack: replica # reply once the next master has the write; replica-if-any suits shards of two nodes
failover:
  holdMs: 15000 # how long a command waits for a master; keep it above down-after-milliseconds
  onMasterRestart: promote # replace a master that restarts with less than its replicas hold

limits:
  clients: 10000
  totalBufferBytes: 512mb # beyond this, the clients with the largest buffers are disconnected
shutdown:
  timeoutMs: 10000 # how long the commands that are under way may take after SIGTERM

log:
  level: info
  format: json
