{{- if and .Values.injector.enabled (eq .Values.injector.certificate.source "cert-manager") }}
{{- $name := include "sluice.injector" . }}
{{- $issuer := .Values.injector.certificate.issuerRef }}
{{- if not $issuer }}
{{- $issuer = dict "name" (print $name "-ca") }}
# A long-lived authority, so that renewing the certificate leaves the caBundle as it is.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" (print $name "-root")) | nindent 2 }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" $issuer.name) | nindent 2 }}
spec:
  isCA: true
  commonName: sluice-injector-ca
  duration: 87600h
  secretName: {{ $issuer.name }}
  privateKey: {algorithm: ECDSA, rotationPolicy: Never}
  issuerRef: {name: {{ $name }}-root}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" $issuer.name) | nindent 2 }}
spec:
  ca: {secretName: {{ $issuer.name }}}
{{- end }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "sluice.metadata" (dict "root" . "name" $name) | nindent 2 }}
spec:
  dnsNames: [{{ include "sluice.host" . }}]
  secretName: {{ include "sluice.tlsSecret" . }}
  privateKey: {algorithm: ECDSA, rotationPolicy: Always}
  issuerRef: {{ toJson $issuer }}
{{- end }}
