{{- if .Values.injector.enabled }}
{{- $certificate := .Values.injector.certificate }}
{{- $caBundle := "" }}
{{- if eq $certificate.source "secret" }}
{{- $caBundle = required "injector.certificate.caBundle is missing: give the PEM text of the authority that signed the certificate" $certificate.caBundle | b64enc }}
{{- else if eq $certificate.source "helm" }}
{{- /* The Secret is in this file so that it and the webhooks get the same generated certificate authority. */}}
{{- $data := (lookup "v1" "Secret" (include "sluice.namespace" .) (include "sluice.tlsSecret" .)).data }}
{{- if not $data }}
{{- $ca := genCA "sluice-injector-ca" 3650 }}
{{- $pair := genSignedCert "sluice-injector" nil (list (include "sluice.host" .)) 3650 $ca }}
{{- $data = dict "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $pair.Cert) "tls.key" (b64enc $pair.Key) }}
{{- end }}
{{- $caBundle = get $data "ca.crt" }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" (include "sluice.tlsSecret" .)) | nindent 2 }}
type: kubernetes.io/tls
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
{{- $common := dict "root" . "caBundle" $caBundle }}
{{- $everywhere := not .Values.injector.onlyServiceNamespaces }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  {{- include "sluice.webhookMetadata" . | nindent 2 }}
webhooks:
  - {{ include "sluice.webhook" (merge (dict "name" "inject" "path" "/mutate" "everywhere" $everywhere) $common) | indent 4 | trim }}
    {{- include "sluice.optedIn" . | nindent 4 }}
    # A second call would undo what LimitRanges and other webhooks add to the sidecar.
    reinvocationPolicy: Never
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "sluice.webhookMetadata" . | nindent 2 }}
webhooks:
  # Judges a pod that has a sidecar as it will be stored, and later changes to it.
  - {{ include "sluice.webhook" (merge (dict "name" "validate" "path" "/validate" "everywhere" $everywhere) $common) | indent 4 | trim }}
    {{- include "sluice.optedIn" . | nindent 4 }}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods, pods/ephemeralcontainers]}
    matchConditions:
      # Other updates, such as removing a Job's finalizer, do not wait for the injector.
      - name: new-or-changed
        expression: >-
          request.operation == 'CREATE'
          || object.metadata.?labels[?'sluice/inject'].orValue('') != oldObject.metadata.?labels[?'sluice/inject'].orValue('')
          || object.metadata.?annotations[?'sluice/service'].orValue('') != oldObject.metadata.?annotations[?'sluice/service'].orValue('')
          || object.spec.?initContainers.orValue([]).map(c, c.image) != oldObject.spec.?initContainers.orValue([]).map(c, c.image)
          || size(object.spec.?ephemeralContainers.orValue([])) != size(oldObject.spec.?ephemeralContainers.orValue([]))
  # Stops a pod without a sidecar from taking a sidecar's credentials.
  - {{ include "sluice.webhook" (merge (dict "name" "guard" "path" "/validate") $common) | indent 4 | trim }}
    objectSelector:
      matchExpressions:
        - {key: sluice/inject, operator: NotIn, values: ["true"]}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods/ephemeralcontainers]}
    matchConditions:
      # The API server evaluates this itself, so other pods start while the injector is down.
      - name: names-a-sidecar-secret
        expression: >-
          object.spec.?volumes.orValue([]).exists(v,
          v.?secret.?secretName.orValue('').startsWith('sluice-sidecar-')
          || v.?csi.?nodePublishSecretRef.?name.orValue('').startsWith('sluice-sidecar-')
          || v.?azureFile.?secretName.orValue('').startsWith('sluice-sidecar-')
          {{- range list "cephfs" "cinder" "flexVolume" "iscsi" "rbd" "scaleIO" "storageos" }}
          || v.?{{ . }}.?secretRef.?name.orValue('').startsWith('sluice-sidecar-')
          {{- end }}
          || has(v.projected) && has(v.projected.sources) && v.projected.sources != null
          && v.projected.sources.exists(s, s.?secret.?name.orValue('').startsWith('sluice-sidecar-')))
          || [object.spec.containers, object.spec.?initContainers.orValue([]), object.spec.?ephemeralContainers.orValue([])].exists(list,
          list.exists(c,
          c.?env.orValue([]).exists(e, e.?valueFrom.?secretKeyRef.?name.orValue('').startsWith('sluice-sidecar-'))
          || c.?envFrom.orValue([]).exists(e, e.?secretRef.?name.orValue('').startsWith('sluice-sidecar-'))))
  # Stops "kubectl exec" into a sidecar. A selector cannot see the pod here.
  - {{ include "sluice.webhook" (merge (dict "name" "exec" "path" "/exec") $common) | indent 4 | trim }}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CONNECT], resources: [pods/exec]}
    matchConditions:
      - name: into-a-sidecar
        expression: object.?container.orValue('') == 'sluice-sidecar'
{{- end }}
