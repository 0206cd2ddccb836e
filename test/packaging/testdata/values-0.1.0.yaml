config: ""
policies: {}
services: {}
nats:
  url: ""
  futuresUrl: ""
  unsafePlaintext: false
image:
  repository: sluice
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []
sidecar:
  secretKeys: [nkey, futures-nkey, key-file]
  flags:
    audit-log: "-"
  port: 4222
  adminPort: 9422
  readinessProbe: true
  runAsUser: 65532
  resources:
    requests: {cpu: 50m, memory: 48Mi}
    limits: {memory: 512Mi}
injector:
  enabled: true
  replicas: 2
  onlyServiceNamespaces: false
  timeoutSeconds: 10
  runAsUser: 65532
  resources:
    requests: {cpu: 10m, memory: 24Mi}
    limits: {memory: 128Mi}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  podAnnotations: {}
  certificate:
    source: helm
    issuerRef: {}
    secretName: ""
    caBundle: ""
monitoring:
  podMonitor:
    enabled: false
    labels: {}
    interval: 30s
    tokenSecret: {}
  prometheusRule:
    enabled: false
    labels: {}
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}
    annotations: {}
