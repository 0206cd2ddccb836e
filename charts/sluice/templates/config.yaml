{{- include "sluice.check" . }}
{{- /* A pod mounts only ConfigMaps of its own namespace, so each gets a copy. */}}
{{- range include "sluice.namespaces" . | fromJsonArray }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluice.metadata" (dict "root" $ "name" (print (include "sluice.fullname" $) "-config") "namespace" .) | nindent 2 }}
{{ include "sluice.configData" (dict "root" $) }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluice.metadata" (dict "root" $ "name" (print (include "sluice.fullname" $) "-policy") "namespace" .) | nindent 2 }}
data:
  {{- $.Values.policies | default dict | toYaml | nindent 2 }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" (include "sluice.injector" .)) | nindent 2 }}
{{ include "sluice.configData" (dict "root" . "more" (dict "injector.yaml" (include "sluice.settings" .))) }}
