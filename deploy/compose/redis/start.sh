#!/bin/sh
# Starts a master, a replica or a sentinel in the working directory.
# Redis records failovers in its config file, so each server keeps its own copy of that file.
set -eu

role=$1
templates=$(dirname "$0")

# A replica added after a failover must follow the present master, or Sentinel never finds it.
present_master() {
  for sentinel in $(echo "$SENTINELS" | tr , ' '); do
    master=$(timeout 2 redis-cli -h "${sentinel%:*}" -p "${sentinel##*:}" \
      sentinel get-master-addr-by-name "$SHARD" 2>/dev/null | xargs)
    case $master in [0-9]*) echo "$master" && return ;; esac
  done
  echo "$FIRST_MASTER"
}

if [ "$role" = sentinel ]; then
  [ -f sentinel.conf ] || cat "$templates/sentinel.conf" >sentinel.conf
  exec redis-server ./sentinel.conf --sentinel
fi

if [ ! -f redis.conf ]; then
  cat "$templates/redis.conf" >redis.conf.new
  if [ "$role" = replica ]; then echo "replicaof $(present_master)" >>redis.conf.new; fi
  mv redis.conf.new redis.conf
fi
exec redis-server ./redis.conf
