{{- if eq .Values.mode "shared" }}
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "keelway.labels" . | nindent 4 }}
spec:
  selector: {{- include "keelway.labels" . | nindent 4 }}
  # A read sees the writes that the same proxy has acknowledged, so a client keeps to one proxy.
  sessionAffinity: ClientIP
  ports:
    - { name: redis, port: 6380, targetPort: redis }
{{- end }}
