{{/* What every webhook has. Takes root, name, path, caBundle and everywhere. */}}
{{- define "sluice.webhook" -}}
name: {{ .name }}.{{ include "sluice.host" .root }}
admissionReviewVersions: [v1]
sideEffects: None
failurePolicy: Fail
timeoutSeconds: {{ int64 .root.Values.injector.timeoutSeconds }}
clientConfig:
  service:
    name: {{ include "sluice.injector" .root }}
    namespace: {{ include "sluice.namespace" .root | quote }}
    path: {{ .path }}
  {{- with .caBundle }}
  caBundle: {{ . }}
  {{- end }}
namespaceSelector:
  matchExpressions:
    - key: kubernetes.io/metadata.name
      {{- if .everywhere }}
      operator: NotIn
      values: [kube-system]
      {{- else }}
      operator: In
      values: {{ include "sluice.namespaces" .root }}
      {{- end }}
{{- end -}}

{{/* Any value but "false" reaches the injector, so that a typo is refused and not ignored. */}}
{{- define "sluice.optedIn" -}}
objectSelector:
  matchExpressions:
    - {key: sluice/inject, operator: Exists}
    - {key: sluice/inject, operator: NotIn, values: ["false"]}
{{- end -}}

{{- define "sluice.webhookMetadata" -}}
{{- $annotations := dict -}}
{{- if eq .Values.injector.certificate.source "cert-manager" -}}
{{- $_ := set $annotations "cert-manager.io/inject-ca-from" (printf "%s/%s" (include "sluice.namespace" .) (include "sluice.injector" .)) -}}
{{- end -}}
{{- include "sluice.metadata" (dict "root" . "name" (include "sluice.host" .) "clusterWide" true "annotations" $annotations) -}}
{{- end -}}
