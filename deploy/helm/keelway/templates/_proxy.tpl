{{/* This is the proxy's container, in either mode. */}}
{{- define "keelway.proxy" -}}
{{- $isShared := eq .Values.mode "shared" -}}
name: keelway
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
{{- if $isShared }}
lifecycle:
  preStop:
    exec: { command: [sleep, {{ .Values.stop.delaySeconds | quote }}] }
{{- else }}
# This makes it a sidecar: started before the application, and stopped after it.
restartPolicy: Always
{{- end }}
env:
  - { name: KEELWAY_CONFIG, value: /etc/keelway/config/keelway.yaml }
  - { name: KEELWAY_LISTEN, value: "{{ ternary "0.0.0.0" "127.0.0.1" $isShared }}:6380" }
  - { name: KEELWAY_ADMIN, value: "0.0.0.0:9380" }
  - { name: KEELWAY_SHUTDOWN_TIMEOUT_MS, value: "{{ mul .Values.stop.timeoutSeconds 1000 }}" }
  {{- if $isShared }}
  - name: KEELWAY_AUTH_PASSWORD
    valueFrom:
      secretKeyRef: { name: {{ .Values.secretName | quote }}, key: password }
  {{- end }}
  {{- range list "backend" "sentinel" "page" }}
  - name: KEELWAY_{{ upper . }}_PASSWORD
    valueFrom:
      secretKeyRef: { name: {{ $.Values.secretName | quote }}, key: {{ . }}-password, optional: true }
  {{- end }}
ports:
  {{- if $isShared }}
  - { name: redis, containerPort: 6380 }
  {{- end }}
  - { name: keelway-admin, containerPort: 9380 }
volumeMounts:
  - { name: keelway-config, mountPath: /etc/keelway/config, readOnly: true }
  - { name: keelway-secret, mountPath: /etc/keelway/secret, readOnly: true }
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
resources: {{- toYaml .Values.resources | nindent 2 }}
securityContext:
  runAsNonRoot: true
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: { drop: [ALL] }
  seccompProfile: { type: RuntimeDefault }
{{- end }}
