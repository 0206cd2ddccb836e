{{/* The chart's name, or its alias inside another chart. */}}
{{- define "sluice.name" -}}
{{- .Values.nameOverride | default (.Chart.Name | lower | replace "_" "-") | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* The stem of every object's name, short enough for the longest suffix. */}}
{{- define "sluice.fullname" -}}
{{- $name := include "sluice.name" . -}}
{{- $usual := ternary .Release.Name (printf "%s-%s" .Release.Name $name) (contains $name .Release.Name) -}}
{{- .Values.fullnameOverride | default $usual | trunc 45 | trimSuffix "-" -}}
{{- end -}}

{{- define "sluice.namespace" -}}
{{- .Values.namespaceOverride | default .Release.Namespace -}}
{{- end -}}

{{- define "sluice.injector" -}}
{{ include "sluice.fullname" . }}-injector
{{- end -}}

{{/* The name by which the API server knows the injector. */}}
{{- define "sluice.host" -}}
{{ include "sluice.injector" . }}.{{ include "sluice.namespace" . }}.svc
{{- end -}}

{{- define "sluice.labels" -}}
{{- $own := dict
  "app.kubernetes.io/name" (include "sluice.name" .)
  "app.kubernetes.io/instance" .Release.Name
  "app.kubernetes.io/version" .Chart.AppVersion
  "app.kubernetes.io/managed-by" .Release.Service
  "helm.sh/chart" (printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | trunc 63 | trimAll "-._") -}}
{{- merge $own (.Values.commonLabels | default dict) | toYaml -}}
{{- end -}}

{{- define "sluice.selector" -}}
app.kubernetes.io/name: {{ include "sluice.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: injector
{{- end -}}

{{/* Takes root, name, and optionally namespace, clusterWide, labels and annotations. */}}
{{- define "sluice.metadata" -}}
name: {{ .name | quote }}
{{- if not .clusterWide }}
namespace: {{ .namespace | default (include "sluice.namespace" .root) | quote }}
{{- end }}
labels:
  {{- merge (dict) (.labels | default dict) (include "sluice.labels" .root | fromYaml) | toYaml | nindent 2 }}
{{- with merge (dict) (.annotations | default dict) (.root.Values.commonAnnotations | default dict) }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end -}}

{{/* A registry takes the place of the one in the repository's name, if that has one. */}}
{{- define "sluice.image" -}}
{{- with .Values.image -}}
{{- $repository := .repository -}}
{{- with ($.Values.global).imageRegistry | default .registry -}}
{{- $repository = printf "%s/%s" (trimSuffix "/" .) (regexReplaceAll "^(localhost|[^/]*[.:][^/]*)/" $repository "") -}}
{{- end -}}
{{ $repository }}:{{ .tag | default $.Chart.AppVersion }}{{ with .digest }}@{{ . }}{{ end }}
{{- end -}}
{{- end -}}

{{/* The names of the pull secrets, as a JSON list. Charts give them as names or as {name: NAME}. */}}
{{- define "sluice.pullSecrets" -}}
{{- $names := list -}}
{{- range concat (.Values.image.pullSecrets | default list) (.Values.imagePullSecrets | default list) ((.Values.global).imagePullSecrets | default list) -}}
{{- if kindIs "map" . -}}
{{- $names = append $names .name -}}
{{- else -}}
{{- $names = append $names . -}}
{{- end -}}
{{- end -}}
{{- $names | uniq | toJson -}}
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

{{/* Empty if the sidecar insists on TLS to every server. */}}
{{- define "sluice.plaintext" -}}
{{- regexFind "(nats|ws)://" (print .Values.nats.url "," .Values.nats.futuresUrl) -}}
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
