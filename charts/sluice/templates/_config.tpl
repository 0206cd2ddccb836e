{{/* The injector's settings file. Numbers are converted, as Helm holds them as floats and would print 8.388608e+06. */}}
{{- define "sluice.settings" -}}
{{- $flags := dict -}}
{{- range $name, $value := .Values.sidecar.flags -}}
{{- $_ := set $flags $name (toString (ternary (int64 $value) $value (kindIs "float64" $value))) -}}
{{- end -}}
version: 1
image: {{ include "sluice.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
imagePullSecrets: {{ include "sluice.pullSecrets" . }}
upstream: {{ required "nats.url is missing: give the URL of your NATS, such as tls://nats.nats.svc:4222" .Values.nats.url | quote }}
futuresUpstream: {{ .Values.nats.futuresUrl | quote }}
configMap: {{ include "sluice.fullname" . }}-config
policyMap: {{ include "sluice.fullname" . }}-policy
{{- with include "sluice.filePaths" . | fromJsonArray }}
files: {{ toJson . }}
{{- end }}
{{- with .Values.sidecar }}
secretKeys: {{ toJson .secretKeys }}
flags: {{ toJson $flags }}
{{- with .allowedVariables }}
allowedVariables: {{ toJson . }}
{{- end }}
port: {{ int64 .port }}
adminPort: {{ int64 .adminPort }}
runAsUser: {{ int64 .runAsUser }}
readinessProbe: {{ .readinessProbe }}
resources: {{ toJson .resources }}
{{- end }}
services:
  {{- toYaml .Values.services | nindent 2 }}
{{ end -}}

{{/* The paths of the files beside sluice.yaml, as a JSON list. */}}
{{- define "sluice.filePaths" -}}
{{- keys (.Values.files | default dict) (.Values.binaryFiles | default dict) | sortAlpha | toJson -}}
{{- end -}}

{{/* A ConfigMap's content: sluice.yaml and the files beside it. Takes root, and further files in more. A key cannot hold a slash, so each becomes "_". */}}
{{- define "sluice.configData" -}}
{{- $content := dict "data" (merge (dict "sluice.yaml" .root.Values.config) (.more | default dict)) -}}
{{- range $field, $files := dict "data" .root.Values.files "binaryData" .root.Values.binaryFiles -}}
{{- range $path, $text := $files -}}
{{- $_ := set $content $field (set (get $content $field | default dict) (replace "/" "_" $path) $text) -}}
{{- end -}}
{{- end -}}
{{- toYaml $content -}}
{{- end -}}

{{/* Turns a value of sluice.yaml that may be one entry or a list into a JSON list. */}}
{{- define "sluice.list" -}}
{{- ternary . (list .) (kindIs "slice" .) | compact | toJson -}}
{{- end -}}
