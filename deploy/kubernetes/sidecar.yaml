# An application with Keelway as a native sidecar, for Kubernetes 1.29 or later.
# Set the two images, the sentinels and the shards.

apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders
spec:
  replicas: 2
  selector:
    matchLabels: { app: orders }
  template:
    metadata:
      labels: { app: orders }
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9380'
    spec:
      # The containers share this period. The application stops, and then the proxy takes up to 5 s.
      terminationGracePeriodSeconds: 45
      initContainers:
        - name: keelway
          image: keelway:0.1.0
          # This makes it a sidecar: started before the application, and stopped after it.
          restartPolicy: Always
          env:
            - name: KEELWAY_SENTINELS
              value: sentinel-0.sentinel:26379,sentinel-1.sentinel:26379,sentinel-2.sentinel:26379
            - { name: KEELWAY_SHARDS, value: 'orders-0,orders-1' }
            # Only this pod can connect, so clients need no password.
            - { name: KEELWAY_LISTEN, value: '127.0.0.1:6380' }
            # The kubelet and Prometheus connect to the pod's address, and not to loopback.
            - { name: KEELWAY_ADMIN, value: '0.0.0.0:9380' }
            - { name: KEELWAY_SHUTDOWN_TIMEOUT_MS, value: '5000' }
            # The default buffer limits would exceed the memory limit below. Raise both together.
            - { name: KEELWAY_LIMITS_TOTAL_BUFFER_BYTES, value: 128mb }
            - { name: KEELWAY_LIMITS_CLIENT_OUTPUT_BYTES, value: 64mb }
            - { name: KEELWAY_LIMITS_REQUEST_BYTES, value: 64mb }
            - { name: KEELWAY_LIMITS_REPLY_BYTES, value: 64mb }
            - { name: KEELWAY_LIMITS_LIST_REPLY_BYTES, value: 32mb }
            - name: KEELWAY_BACKEND_PASSWORD
              valueFrom:
                secretKeyRef: { name: keelway, key: backend-password, optional: true }
            - name: KEELWAY_SENTINEL_PASSWORD
              valueFrom:
                secretKeyRef: { name: keelway, key: sentinel-password, optional: true }
            - name: KEELWAY_PAGE_PASSWORD
              valueFrom:
                secretKeyRef: { name: keelway, key: page-password, optional: true }
          ports:
            - { name: keelway-admin, containerPort: 9380 }
          # The application starts once this passes.
          startupProbe:
            httpGet: { path: /readyz, port: 9380 }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: 9380 }
            periodSeconds: 5
            timeoutSeconds: 3
          # This allows a minute, because a restart drops every client and every held command.
          livenessProbe:
            httpGet: { path: /healthz, port: 9380 }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            # One thread serves clients. The second CPU keeps garbage collection from throttling it.
            limits: { cpu: '2', memory: 768Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      containers:
        - name: app
          image: your-application:1.0.0
          env:
            - { name: REDIS_URL, value: 'redis://127.0.0.1:6380' }
