{{- if not (or .Values.config.shards .Values.config.cluster) }}
{{- fail "set config.sentinels and config.shards, or config.cluster" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "keelway.labels" . | nindent 4 }}
data:
  keelway.yaml: |
    {{- toYaml .Values.config | nindent 4 }}
