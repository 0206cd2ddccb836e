{{/* The stem of every object's name, short enough for the longest suffix. */}}
{{- define "sluice.name" -}}
{{- ternary .Release.Name (printf "%s-sluice" .Release.Name) (contains "sluice" .Release.Name) | trunc 45 | trimSuffix "-" -}}
{{- end -}}

{{- define "sluice.injector" -}}
{{ include "sluice.name" . }}-injector
{{- end -}}

{{/* The name by which the API server knows the injector. */}}
{{- define "sluice.host" -}}
{{ include "sluice.injector" . }}.{{ .Release.Namespace }}.svc
{{- end -}}

{{- define "sluice.labels" -}}
app.kubernetes.io/name: sluice
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service | quote }}
{{- end -}}

{{- define "sluice.selector" -}}
app.kubernetes.io/name: sluice
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: injector
{{- end -}}

{{/* Takes root, name, and optionally namespace and labels. */}}
{{- define "sluice.metadata" -}}
name: {{ .name | quote }}
namespace: {{ .namespace | default .root.Release.Namespace | quote }}
labels:
  {{- merge (dict) (.labels | default dict) (include "sluice.labels" .root | fromYaml) | toYaml | nindent 2 }}
{{- end -}}

{{- define "sluice.image" -}}
{{- with .Values.image -}}
{{ .repository }}:{{ .tag | default $.Chart.AppVersion }}{{ with .digest }}@{{ . }}{{ end }}
{{- end -}}
{{- end -}}

{{/* The namespaces that hold services, as a JSON list. */}}
{{- define "sluice.namespaces" -}}
{{- $namespaces := list -}}
{{- range .Values.services -}}
{{- range . -}}
{{- $namespaces = append $namespaces .namespace -}}
{{- end -}}
{{- end -}}
{{- $namespaces | uniq | sortAlpha | toJson -}}
{{- end -}}

{{- define "sluice.tlsSecret" -}}
{{- with .Values.injector.certificate -}}
{{- if eq .source "secret" -}}
{{ required "injector.certificate.secretName is missing: name a TLS Secret in this namespace" .secretName }}
{{- else -}}
{{ include "sluice.injector" $ }}-{{ ternary "tls" "issued" (eq .source "helm") }}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* The injector's own file. Helm holds numbers as floats, which it would print as 8.388608e+06. */}}
{{- define "sluice.settings" -}}
{{- $flags := dict -}}
{{- range $name, $value := .Values.sidecar.flags -}}
{{- $_ := set $flags $name (toString (ternary (int64 $value) $value (kindIs "float64" $value))) -}}
{{- end -}}
version: 1
image: {{ include "sluice.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
upstream: {{ required "nats.url is missing: give the URL of your NATS, such as tls://nats.nats.svc:4222" .Values.nats.url | quote }}
futuresUpstream: {{ .Values.nats.futuresUrl | quote }}
configMap: {{ include "sluice.name" . }}-config
policyMap: {{ include "sluice.name" . }}-policy
{{- with .Values.sidecar }}
secretKeys: {{ toJson .secretKeys }}
flags: {{ toJson $flags }}
port: {{ int64 .port }}
adminPort: {{ int64 .adminPort }}
runAsUser: {{ int64 .runAsUser }}
readinessProbe: {{ .readinessProbe }}
resources: {{ toJson .resources }}
{{- end }}
services:
  {{- toYaml .Values.services | nindent 2 }}
{{ end -}}
