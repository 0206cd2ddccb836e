{{- include "sluice.check" . }}
{{- /* A pod mounts only ConfigMaps of its own namespace, so each gets a copy. */}}
{{- range include "sluice.namespaces" . | fromJsonArray }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluice.metadata" (dict "root" $ "name" (print (include "sluice.name" $) "-config") "namespace" .) | nindent 2 }}
data:
  {{- dict "sluice.yaml" $.Values.config | toYaml | nindent 2 }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluice.metadata" (dict "root" $ "name" (print (include "sluice.name" $) "-policy") "namespace" .) | nindent 2 }}
data:
  {{- $.Values.policies | default dict | toYaml | nindent 2 }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" (include "sluice.injector" .)) | nindent 2 }}
data:
  {{- dict "sluice.yaml" .Values.config "injector.yaml" (include "sluice.settings" .) | toYaml | nindent 2 }}
