# A fleet to try on one machine: two shards, three sentinels and the proxy.
# docs/deploying.md walks through a failover.

x-redis: &redis
  image: redis:7.4-alpine
  user: redis
  working_dir: /data
  volumes:
    - ./redis:/etc/fleet:ro
    - /data

x-probe: &probe
  interval: 2s
  timeout: 2s
  retries: 30

x-master: &master
  <<: *redis
  command: [sh, /etc/fleet/start.sh, master]
  healthcheck:
    <<: *probe
    test: redis-cli ping | grep -q PONG

x-replica: &replica
  <<: *redis
  command: [sh, /etc/fleet/start.sh, replica]
  deploy:
    replicas: 2
  healthcheck:
    <<: *probe
    test: redis-cli info replication | grep -qE 'master_link_status:up|role:master'

x-sentinel: &sentinel
  <<: *redis
  command: [sh, /etc/fleet/start.sh, sentinel]
  # A sentinel that starts before the replicas takes ten seconds to find them.
  depends_on:
    orders-0-replica: { condition: service_healthy }
    orders-1-replica: { condition: service_healthy }
  healthcheck:
    <<: *probe
    test: redis-cli -p 26379 sentinel ckquorum orders-0 | grep -q ^OK

x-sentinels: &sentinels sentinel-1:26379,sentinel-2:26379,sentinel-3:26379

services:
  # The first masters have fixed addresses. A stopped container's name does not resolve, and a
  # sentinel that cannot resolve its master may never fail it over.
  orders-0:
    <<: *master
    networks: { default: { ipv4_address: 172.28.80.10 } }
  orders-1:
    <<: *master
    networks: { default: { ipv4_address: 172.28.80.11 } }

  orders-0-replica:
    <<: *replica
    environment: { SHARD: orders-0, FIRST_MASTER: 172.28.80.10 6379, SENTINELS: *sentinels }
    depends_on:
      orders-0: { condition: service_healthy }
  orders-1-replica:
    <<: *replica
    environment: { SHARD: orders-1, FIRST_MASTER: 172.28.80.11 6379, SENTINELS: *sentinels }
    depends_on:
      orders-1: { condition: service_healthy }

  sentinel-1:
    <<: *sentinel
    networks: { default: { ipv4_address: 172.28.80.21 } }
  sentinel-2:
    <<: *sentinel
    networks: { default: { ipv4_address: 172.28.80.22 } }
  sentinel-3:
    <<: *sentinel
    networks: { default: { ipv4_address: 172.28.80.23 } }

  keelway:
    build: ../..
    environment:
      KEELWAY_SENTINELS: *sentinels
      KEELWAY_SHARDS: orders-0,orders-1
      KEELWAY_AUTH_PASSWORD: ${PROXY_PASSWORD:-keelway}
    ports:
      - 127.0.0.1:6380:6380
      - 127.0.0.1:9380:9380
    read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    depends_on:
      sentinel-1: { condition: service_healthy }
      sentinel-2: { condition: service_healthy }
      sentinel-3: { condition: service_healthy }

networks:
  default:
    ipam:
      config:
        # Docker hands out only the upper half, so that no replica takes a fixed address.
        - subnet: 172.28.80.0/24
          ip_range: 172.28.80.128/25
