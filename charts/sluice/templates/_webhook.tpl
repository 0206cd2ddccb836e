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
    namespace: {{ .root.Release.Namespace | quote }}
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
name: {{ include "sluice.host" . }}
labels:
  {{- include "sluice.labels" . | nindent 2 }}
{{- if eq .Values.injector.certificate.source "cert-manager" }}
annotations:
  cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ include "sluice.injector" . }}
{{- end }}
{{- end -}}
