{{/* Stops an install whose values contradict each other, before it changes anything. */}}
{{- define "sluice.check" -}}
{{- if and (hasKey .Values "enabled") (not .Values.enabled) -}}
{{- fail (printf "enabled is false, but the chart is being installed: give the dependency 'condition: %s.enabled'" .Chart.Name) -}}
{{- end -}}
{{- $system := required "config is missing: pass your sluice.yaml with --set-file config=sluice.yaml" .Values.config | default "" | fromYaml -}}
{{- with $system.Error -}}
{{- fail (printf "config is not the text of a sluice.yaml: pass it with --set-file, and try 'sluice check' on it (%s)" .) -}}
{{- end -}}

{{- if and (eq (toString $system.encrypt) "true") (not (has "keyring" .Values.sidecar.secretKeys)) -}}
{{- fail "config has encrypt: true, so no sidecar would start without its keyring: add keyring to sidecar.secretKeys and to each service's Secret" -}}
{{- end -}}
{{- if and $system.secrets (not (has "keyring" .Values.sidecar.secretKeys)) -}}
{{- fail "config has secrets, so no sidecar that is cleared for one would start without its keyring: add keyring to sidecar.secretKeys and to each service's Secret" -}}
{{- end -}}

{{- $sources := list -}}
{{- range include "sluice.list" $system.policy | fromJsonArray -}}
{{- if not (contains "://" (toString .)) -}}
{{- $sources = append $sources (clean (toString .)) -}}
{{- end -}}
{{- end -}}
{{- $mounted := include "sluice.filePaths" . | fromJsonArray -}}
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
{{- if and (include "sluice.plaintext" .) (not .Values.nats.unsafePlaintext) -}}
{{- fail "without TLS, a service that runs as root can read its sidecar's traffic to NATS: use a tls:// URL, or set nats.unsafePlaintext=true" -}}
{{- end -}}
{{- if eq (int64 .Values.sidecar.port) (int64 .Values.sidecar.adminPort) -}}
{{- fail "sidecar.port and sidecar.adminPort are the same: move one" -}}
{{- end -}}
{{- range .Values.sidecar.allowedVariables -}}
{{- if regexMatch "(?i)^(SLUICE_|SSL_|GODEBUG$)" . -}}
{{- fail (printf "%s could change the sidecar's flags or what it trusts: remove it from sidecar.allowedVariables" .) -}}
{{- end -}}
{{- end -}}
{{- include "sluice.checkFlags" . -}}
{{- include "sluice.checkFiles" . -}}
{{- end -}}

{{/* Checks sidecar.flags and sidecar.secretKeys. A wrong flag would stop every new sidecar, and a credential among them would show in every pod. */}}
{{- define "sluice.checkFlags" -}}
{{- $sources := .Files.Get "files/run-flags.yaml" | fromYaml -}}
{{- $secrets := list -}}
{{- range $name, $source := $sources -}}
{{- if contains "secret" $source -}}
{{- $secrets = append $secrets $name -}}
{{- end -}}
{{- end -}}
{{- range .Values.sidecar.secretKeys -}}
{{- if not (has . $secrets) -}}
{{- fail (printf "sidecar.secretKeys has the unknown key %q: use one of %s" . (join ", " $secrets)) -}}
{{- end -}}
{{- end -}}
{{- range $name, $_ := .Values.sidecar.flags -}}
{{- $source := get $sources $name -}}
{{- if not $source -}}
{{- fail (printf "sidecar.flags has the unknown flag %q: take a name from 'sluice run --help', without its dashes" $name) -}}
{{- else if eq $source "injector" -}}
{{- fail (printf "the injector decides %q: remove it from sidecar.flags" $name) -}}
{{- else if not (contains "setting" $source) -}}
{{- fail (printf "sidecar.flags would show %q in every pod: list it in sidecar.secretKeys" $name) -}}
{{- else if has $name $.Values.sidecar.secretKeys -}}
{{- fail (printf "%q is in both sidecar.flags and sidecar.secretKeys: remove one" $name) -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* Checks that the values hold every file that sluice.yaml names. Otherwise running sidecars would refuse it and keep the old one. */}}
{{- define "sluice.checkFiles" -}}
{{- $paths := include "sluice.filePaths" . | fromJsonArray -}}
{{- $keys := list "sluice.yaml" "injector.yaml" "policy" -}}
{{- range $paths -}}
{{- if or (has (replace "/" "_" .) $keys) (hasPrefix "policy/" .) -}}
{{- fail (printf "files cannot hold %q: rename it, or pass it in policies if it belongs to the folder 'policy'" .) -}}
{{- end -}}
{{- $keys = append $keys (replace "/" "_" .) -}}
{{- end -}}
{{- $system := .Values.config | default "" | fromYaml -}}
{{- range $folder := include "sluice.list" $system.proto_paths | fromJsonArray -}}
{{- $holdsOne := eq (clean (toString $folder)) "." -}}
{{- range $paths -}}
{{- $holdsOne = or $holdsOne (hasPrefix (print (clean (toString $folder)) "/") .) -}}
{{- end -}}
{{- if not $holdsOne -}}
{{- fail (printf "config has %q in proto_paths, but no file lies in that folder: pass the imports in files, under that path" $folder) -}}
{{- end -}}
{{- end -}}
{{- $needed := include "sluice.list" $system.protos | fromJsonArray -}}
{{- range $system.services -}}
{{- range include "sluice.list" (. | default dict).profiles | fromJsonArray -}}
{{- if regexMatch "[./]" (toString .) -}}
{{- $needed = append $needed . -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- range $needed -}}
{{- if not (has (clean (toString .)) $paths) -}}
{{- fail (printf "config needs the file %q: pass it in files or binaryFiles, under that path" .) -}}
{{- end -}}
{{- end -}}
{{- end -}}
