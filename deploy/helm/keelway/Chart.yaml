apiVersion: v2
name: keelway
description: A proxy that makes several Redis shards under Sentinel look like one Redis
type: application
version: 0.1.0
appVersion: 0.1.0
