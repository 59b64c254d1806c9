# A proxy that other machines can reach, in front of a fleet with passwords.
# Set PROXY_PASSWORD, REDIS_PASSWORD and SENTINEL_PASSWORD before starting it.

listen: 0.0.0.0:6380
auth:
  password: ${PROXY_PASSWORD} # what clients must give; required off loopback

sentinels:
  - sentinel-a.internal # port 26379 unless given
  - sentinel-b.internal:26380
  - '[2001:db8::3]:26379' # IPv6 needs the quotes
sentinel:
  password: ${SENTINEL_PASSWORD}

shards:
  - orders-0
  - orders-1
  - name: orders-2
    weight: 2 # twice the keys of each of the others
backend:
  username: app # an ACL user on every master and replica
  password: ${REDIS_PASSWORD}

reads:
  from: replica
  onMiss: master # ask the master about a key that a replica lacks
  maxLagMs: 500
writes:
  ack: replica # reply to a write only once a replica has it
failover:
  holdMs: 15000 # then a waiting command gets MASTERDOWN

log:
  level: info
  format: json
