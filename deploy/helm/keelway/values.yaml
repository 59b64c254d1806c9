# `shared` runs proxies behind a Service. `sidecar` runs one proxy in each pod of `app`, and needs
# Kubernetes 1.29 or later.
mode: shared
replicas: 2

image:
  repository: keelway
  # An empty tag means the chart's appVersion.
  tag: ''
imagePullSecrets: []

# This is the proxy's config file, which needs `sentinels` and `shards`, or `cluster`. The chart sets
# `listen`, `admin` and `shutdown.timeoutMs` itself. Keep passwords out of it, since it is stored in
# a ConfigMap. Helm sorts the keys of a mapping, so do not let `zones` overlap.
config:
  # The default buffer limits would exceed the memory limit below. Raise both together.
  limits:
    totalBufferBytes: 128mb
    clientOutputBytes: 64mb
    requestBytes: 64mb
    replyBytes: 64mb
    listReplyBytes: 32mb

# This names an existing Secret. Its key `password` is the clients' password, which `shared` requires
# and `sidecar` ignores. The keys `backend-password`, `sentinel-password` and `page-password` are
# optional. Every key is also a file in /etc/keelway/secret, for settings such as `tls.certFile`.
secretName: keelway

# This is the application's container in `sidecar` mode, with at least an `image`. It reaches the
# proxy at 127.0.0.1:6380.
app: {}

stop:
  # In `shared` mode, a stopping proxy serves for this long while the Service stops choosing it.
  delaySeconds: 5
  # In `sidecar` mode, the application has this long to stop before the proxy does.
  appSeconds: 30
  # The proxy then has this long to finish its commands.
  timeoutSeconds: 5

# The PodDisruptionBudget lets this many pods be evicted at once.
maxUnavailable: 1

resources:
  requests: { cpu: 250m, memory: 256Mi }
  # One thread serves clients. The second CPU keeps garbage collection from throttling it.
  limits: { cpu: '2', memory: 768Mi }
