{{- if .Values.injector.enabled }}
{{- $name := include "sluice.injector" . }}
{{- $metadata := include "sluice.metadata" (dict "root" . "name" $name) }}
{{- /* "helm upgrade --reuse-values" gives a value that is new to the chart no default. */}}
{{- $port := .Values.injector.port | default 9443 | int64 }}
{{- $account := merge (dict) (.Values.injector.serviceAccount | default dict) }}
{{- $ownAccount := dig "create" true $account }}
{{- $accountName := $account.name | default (ternary $name "default" $ownAccount) }}
{{- if $ownAccount }}
# The injector never calls the API server, so its account has no role and no token.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" $accountName "annotations" $account.annotations) | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- $metadata | nindent 2 }}
spec:
  selector:
    {{- include "sluice.selector" . | nindent 4 }}
  ports:
    - {name: https, port: 443, targetPort: https}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- $metadata | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "sluice.selector" . | nindent 6 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- $metadata | nindent 2 }}
{{- with .Values.injector }}
spec:
  replicas: {{ int64 .replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "sluice.selector" $ | nindent 6 }}
  template:
    metadata:
      {{- /* The label lets an injector pod start while no injector is running. The checksum restarts it after a change, as it reads its files only once. */}}
      {{- $labels := merge (include "sluice.selector" $ | fromYaml) (dict "sluice/inject" "false") }}
      {{- $checksum := list (include "sluice.settings" $) (include "sluice.configData" (dict "root" $)) | toJson | sha256sum }}
      labels:
        {{- merge $labels (.podLabels | default dict) (include "sluice.labels" $ | fromYaml) | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict "checksum/config" $checksum) (.podAnnotations | default dict) ($.Values.commonAnnotations | default dict) | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ quote $accountName }}
      {{- if .hostNetwork }}
      hostNetwork: true
      {{- end }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- with include "sluice.pullSecrets" $ | fromJsonArray }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- with .priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      nodeSelector: {{ merge (dict) (.nodeSelector | default dict) (dict "kubernetes.io/os" "linux") | toJson }}
      {{- with .tolerations }}
      tolerations: {{ toJson . }}
      {{- end }}
      {{- with .affinity }}
      affinity: {{ toJson . }}
      {{- end }}
      {{- with .topologySpreadConstraints }}
      topologySpreadConstraints: {{ toJson . }}
      {{- else }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "sluice.selector" $ | nindent 14 }}
      {{- end }}
      {{- $podSecurity := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
      {{- with .runAsUser }}
      {{- $_ := set $podSecurity "runAsUser" (int64 .) }}
      {{- end }}
      securityContext: {{ mergeOverwrite $podSecurity (.podSecurityContext | default dict) | toJson }}
      containers:
        - name: injector
          image: {{ include "sluice.image" $ | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          command: [/usr/local/bin/sluice-injector]
          args:
            - serve
            - --listen=:{{ $port }}
            - --config=/etc/sluice/sluice.yaml
            - --settings=/etc/sluice/injector.yaml
            - --tls-cert=/run/sluice/tls.crt
            - --tls-key=/run/sluice/tls.key
          {{- with .extraEnv }}
          env: {{ toJson . }}
          {{- end }}
          ports:
            - {name: https, containerPort: {{ $port }}}
          readinessProbe:
            httpGet: {scheme: HTTPS, path: /healthz, port: https}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {scheme: HTTPS, path: /healthz, port: https}
            timeoutSeconds: 3
            failureThreshold: 6
          lifecycle:
            # The API server calls a pod for a moment after it has left the endpoints.
            preStop:
              sleep: {seconds: 5}
          {{- $security := dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL")) }}
          securityContext: {{ mergeOverwrite $security (.securityContext | default dict) | toJson }}
          resources: {{ .resources | default dict | toJson }}
          volumeMounts:
            - {name: config, mountPath: /etc/sluice, readOnly: true}
            - {name: tls, mountPath: /run/sluice, readOnly: true}
      volumes:
        - name: config
          configMap:
            name: {{ $name }}
            {{- with include "sluice.filePaths" $ | fromJsonArray }}
            items:
              {{- range concat (list "sluice.yaml" "injector.yaml") . }}
              - {key: {{ replace "/" "_" . | quote }}, path: {{ quote . }}}
              {{- end }}
            {{- end }}
        - name: tls
          secret: {secretName: {{ include "sluice.tlsSecret" $ | quote }}}
{{- end }}
{{- end }}
