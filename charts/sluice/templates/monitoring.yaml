{{- $name := include "sluice.fullname" . }}
{{- with .Values.monitoring.podMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "sluice.metadata" (dict "root" $ "name" $name "labels" .labels) | nindent 2 }}
spec:
  namespaceSelector:
    matchNames: {{ include "sluice.namespaces" $ }}
  selector:
    matchLabels:
      sluice/inject: "true"
  podMetricsEndpoints:
    - port: http-sluice
      interval: {{ .interval }}
      # The dashboard and the alerts need Sluice's own "service" label.
      honorLabels: true
      {{- with .tokenSecret }}
      authorization:
        credentials: {{ toJson . }}
      {{- end }}
{{- end }}
{{- end }}
{{- with .Values.monitoring.prometheusRule }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "sluice.metadata" (dict "root" $ "name" $name "labels" .labels) | nindent 2 }}
spec:
  {{- $.Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- end }}
{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluice.metadata" (dict "root" $ "name" (print $name "-dashboard") "labels" .labels "annotations" .annotations) | nindent 2 }}
data:
  {{- dict "sluice.json" ($.Files.Get "files/dashboard.json") | toYaml | nindent 2 }}
{{- end }}
{{- end }}
