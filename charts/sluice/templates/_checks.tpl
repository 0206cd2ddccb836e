{{/* Stops an install whose values contradict each other, before it changes anything. */}}
{{- define "sluice.check" -}}
{{- $system := required "config is missing: pass your sluice.yaml with --set-file config=sluice.yaml" .Values.config | default "" | fromYaml -}}
{{- with $system.Error -}}
{{- fail (printf "config is not the text of a sluice.yaml: pass it with --set-file, and try 'sluice check' on it (%s)" .) -}}
{{- end -}}

{{- $sources := list -}}
{{- $listed := $system.policy | default list -}}
{{- range ternary $listed (list $listed) (kindIs "slice" $listed) -}}
{{- if not (contains "://" (toString .)) -}}
{{- $sources = append $sources (clean (toString .)) -}}
{{- end -}}
{{- end -}}
{{- $mounted := list -}}
{{- range $file, $_ := .Values.policies -}}
{{- $mounted = concat $mounted (list "policy" (print "policy/" $file)) -}}
{{- if not (or (has "policy" $sources) (has (print "policy/" $file) $sources)) -}}
{{- fail (printf "policies has %s, but config would not load it: add 'policy: [policy]' to sluice.yaml" $file) -}}
{{- end -}}
{{- end -}}
{{- range $sources -}}
{{- if not (has . $mounted) -}}
{{- fail (printf "config loads the policy %q, but policies does not hold it: keep your rules in the folder 'policy', and pass each with --set-file 'policies.NAME\\.rego=policy/NAME.rego'" .) -}}
{{- end -}}
{{- end -}}

{{- $namespaces := include "sluice.namespaces" . | fromJsonArray -}}
{{- if not $namespaces -}}
{{- fail "services is empty, so no pod could get a sidecar: list a namespace and serviceAccount for each service" -}}
{{- end -}}
{{- if has "kube-system" $namespaces -}}
{{- fail "the injector never touches kube-system: run the service in another namespace" -}}
{{- end -}}
{{- if and (contains "nats://" (print .Values.nats.url .Values.nats.futuresUrl)) (not .Values.nats.unsafePlaintext) -}}
{{- fail "without TLS, a service that runs as root can read its sidecar's traffic to NATS: use a tls:// URL, or set nats.unsafePlaintext=true" -}}
{{- end -}}
{{- if eq (int64 .Values.sidecar.port) (int64 .Values.sidecar.adminPort) -}}
{{- fail "sidecar.port and sidecar.adminPort are the same: move one" -}}
{{- end -}}
{{- end -}}
