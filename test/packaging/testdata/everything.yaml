# Values on top of ward.yaml that turn on every option.
nats: {futuresUrl: "tls://futures-0:4222,tls://futures-1:4222"}
image:
  repository: registry.example/sluice
  tag: "1.10"
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
  pullSecrets: [registry]
sidecar:
  secretKeys: [user, password, metrics-token-file]
  allowedVariables: [HTTPS_PROXY]
  resources: {limits: {cpu: 2}}
injector:
  replicas: 3
  onlyServiceNamespaces: true
  priorityClassName: system-cluster-critical
  nodeSelector: {pool: system}
  tolerations: [{key: system, operator: Exists}]
  affinity: {nodeAffinity: {preferredDuringSchedulingIgnoredDuringExecution: [{weight: 1, preference: {}}]}}
  topologySpreadConstraints: [{topologyKey: zone, maxSkew: 1, whenUnsatisfiable: DoNotSchedule}]
  podLabels: {tier: system, sluice/inject: "true", app.kubernetes.io/component: other}
  podAnnotations: {note: "on", checksum/config: fixed}
  podSecurityContext: {fsGroup: 1000660000}
  securityContext: {readOnlyRootFilesystem: false}
  extraEnv: [{name: GOMEMLIMIT, value: 100MiB}]
  serviceAccount: {name: admission, annotations: {owner: platform}}
  certificate: {source: cert-manager, issuerRef: {name: company, kind: ClusterIssuer}}
monitoring:
  podMonitor: {enabled: true, labels: {release: prometheus}, tokenSecret: {name: scrape, key: token}}
  prometheusRule: {enabled: true, labels: {release: prometheus}}
  dashboard: {enabled: true, annotations: {grafana_folder: Messaging}}
