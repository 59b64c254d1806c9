# /etc/keelway/keelway.yaml. `systemctl reload keelway` reads it again.

listen: 127.0.0.1:6380
admin: 127.0.0.1:9380
sentinels: [sentinel-1:26379, sentinel-2:26379, sentinel-3:26379]
shards: [orders-0, orders-1]
# backend:
#   passwordFile: /etc/keelway/backend-password # owned by root:keelway, with mode 640
