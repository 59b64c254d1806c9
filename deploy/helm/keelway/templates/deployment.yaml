{{- if not (has .Values.mode (list "shared" "sidecar")) }}
{{- fail "mode must be shared or sidecar" }}
{{- end }}
{{- $isShared := eq .Values.mode "shared" }}
{{- if not (or $isShared .Values.app.image) }}
{{- fail "mode: sidecar needs app.image" }}
{{- end }}
{{- $stop := .Values.stop }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "keelway.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: {{- include "keelway.labels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "keelway.labels" . | nindent 8 }}
      annotations:
        # A change to the config file replaces the pods.
        checksum/config: {{ toYaml .Values.config | sha256sum | quote }}
        prometheus.io/scrape: "true"
        prometheus.io/port: "9380"
    spec:
      # This is the sum of the steps of stopping, with 5 s to spare.
      terminationGracePeriodSeconds: {{ add (ternary $stop.delaySeconds $stop.appSeconds $isShared) $stop.timeoutSeconds 5 }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets: {{- toYaml . | nindent 8 }}
      {{- end }}
      volumes:
        - name: keelway-config
          configMap: { name: {{ .Release.Name | quote }} }
        - name: keelway-secret
          secret: { secretName: {{ .Values.secretName | quote }}, optional: true }
      {{- if $isShared }}
      automountServiceAccountToken: false
      # Kubernetes would otherwise set variables such as KEELWAY_PORT for a Service named keelway.
      enableServiceLinks: false
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "keelway.labels" . | nindent 14 }}
      containers:
        - {{ include "keelway.proxy" . | indent 10 | trim }}
      {{- else }}
      initContainers:
        - {{ include "keelway.proxy" . | indent 10 | trim }}
      containers:
        - {{ merge (deepCopy .Values.app) (dict "name" "app") | toYaml | indent 10 | trim }}
      {{- end }}
