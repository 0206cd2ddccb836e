{{- if .Values.injector.enabled }}
{{- $name := include "sluice.injector" . }}
{{- $metadata := include "sluice.metadata" (dict "root" . "name" $name) }}
# The injector never calls the API server, so its account has no role and no token.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- $metadata | nindent 2 }}
automountServiceAccountToken: false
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
      labels:
        {{- include "sluice.selector" $ | nindent 8 }}
        sluice/inject: "false"
      annotations:
        # The injector reads its files once. One that refuses them never becomes ready.
        checksum/config: {{ print (include "sluice.settings" $) $.Values.config | sha256sum | quote }}
        {{- with .podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- with $.Values.image.pullSecrets }}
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
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "sluice.selector" $ | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        {{- with .runAsUser }}
        runAsUser: {{ int64 . }}
        {{- end }}
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: injector
          image: {{ include "sluice.image" $ | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          command: [/usr/local/bin/sluice-injector]
          args:
            - serve
            - --listen=:9443
            - --config=/etc/sluice/sluice.yaml
            - --settings=/etc/sluice/injector.yaml
            - --tls-cert=/run/sluice/tls.crt
            - --tls-key=/run/sluice/tls.key
          ports:
            - {name: https, containerPort: 9443}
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
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources: {{ .resources | default dict | toJson }}
          volumeMounts:
            - {name: config, mountPath: /etc/sluice, readOnly: true}
            - {name: tls, mountPath: /run/sluice, readOnly: true}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        - name: tls
          secret: {secretName: {{ include "sluice.tlsSecret" $ | quote }}}
{{- end }}
{{- end }}
