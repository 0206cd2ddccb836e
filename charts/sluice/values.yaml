# The text of sluice.yaml: --set-file config=sluice.yaml. It is text, not values,
# so that Helm cannot turn a level named "off" into false or hide a duplicate key.
config: ""

# The files of the folder "policy" beside sluice.yaml, by name:
# --set-file 'policies.clinic\.rego=policy/clinic.rego'
policies: {}

# Other files that sluice.yaml names, such as protos and profiles, by their path from it:
# --set-file 'files.proto/shop\.proto=proto/shop.proto'
files: {}
# The same, in base64, for descriptor sets and bundles.
binaryFiles: {}

# For each service of sluice.yaml, the service accounts whose pods may run as it. The namespaces must exist.
#   lab:
#     - {namespace: clinic, serviceAccount: lab}
services: {}

nats:
  # Your NATS, such as tls://nats.nats.svc:4222. Put commas between several URLs.
  url: ""
  # The server of the futures store, if it is not the one in url.
  futuresUrl: ""
  # Allows nats:// and ws:// URLs. A service that runs as root can then read or
  # redirect its sidecar's traffic, which holds what the sidecar withholds from it.
  unsafePlaintext: false

# One image holds the sidecar and the injector.
image:
  # Replaces the registry in repository. global.imageRegistry overrides both.
  registry: ""
  repository: sluice
  # The chart's appVersion, if empty.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
  # Names of Secrets, needed in this namespace and in each service's.
  # Those in imagePullSecrets and global.imagePullSecrets are added.
  pullSecrets: []

sidecar:
  # The keys of each service's Secret, sluice-sidecar-SERVICE. Each feeds the flag
  # of "sluice run" that has its name. These fit the output of "sluice bus-config";
  # add tlsca for a private certificate authority, and keyring for encryption or sealed values.
  secretKeys: [nkey, futures-nkey, key-file]
  # Further flags of "sluice run", without their dashes.
  flags:
    audit-log: "-"
  # Proxy variables, such as HTTPS_PROXY, that your platform's webhooks may add to the sidecar.
  allowedVariables: []
  # The service's NATS port, on loopback.
  port: 4222
  # Health and metrics, on the pod's address.
  adminPort: 9422
  # With false, a pod stays in its Services' endpoints while NATS is down.
  readinessProbe: true
  # 0 leaves the choice to the platform, as OpenShift needs.
  runAsUser: 65532
  resources:
    requests: {cpu: 50m, memory: 48Mi}
    limits: {memory: 512Mi}

injector:
  # With false, only the ConfigMaps are installed, for "sluice-injector inject".
  enabled: true
  replicas: 2
  # The API server calls the pods on this port. A private cluster may let through only 10250.
  port: 9443
  # For an API server that cannot reach pods' addresses. The port must then be free on the node.
  hostNetwork: false
  # With true, pods outside the services' namespaces are ignored instead of refused.
  # Set it on each release if a cluster has several.
  onlyServiceNamespaces: false
  timeoutSeconds: 10
  # 0 leaves the choice to the platform.
  runAsUser: 65532
  resources:
    requests: {cpu: 10m, memory: 24Mi}
    limits: {memory: 512Mi}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # If empty, the replicas are spread across nodes.
  topologySpreadConstraints: []
  podLabels: {}
  podAnnotations: {}
  # These two are laid over settings that meet the "restricted" Pod Security Standard.
  podSecurityContext: {}
  securityContext: {}
  extraEnv: []
  serviceAccount:
    create: true
    name: ""
    annotations: {}
  certificate:
    # helm: made at the first install and kept. It needs a Helm that can read the
    #   cluster, so with "helm template" or Argo CD use one of the others.
    # cert-manager: from issuerRef, or else from an authority of its own.
    # secret: your own TLS Secret, secretName, signed by the PEM text in caBundle.
    source: helm
    issuerRef: {}
    secretName: ""
    caBundle: ""

monitoring:
  # These two need the Prometheus Operator. Its selectors may need labels.
  podMonitor:
    enabled: false
    labels: {}
    interval: 30s
    # For sidecars with a metrics-token-file: {name, key} of a Secret in this namespace.
    tokenSecret: {}
  prometheusRule:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard loader.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}
    annotations: {}

# Helm's usual values.
nameOverride: ""
fullnameOverride: ""
namespaceOverride: ""
commonLabels: {}
commonAnnotations: {}
imagePullSecrets: []
# For "condition: sluice.enabled" in a chart that depends on this one.
enabled: true
