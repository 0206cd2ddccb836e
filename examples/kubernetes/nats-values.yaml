# Values for the official NATS chart: one server with TLS, JetStream and the accounts of
# "sluice bus-config". Add --set-file 'configMap.merge.data.accounts\.conf=bus/accounts.conf'.
config:
  nats:
    tls: {enabled: true, secretName: nats-tls}
  jetstream:
    enabled: true
  merge:
    $include: accounts.conf

container:
  image:
    tag: 2.15.3-alpine

# It has no credentials for this bus.
natsBox:
  enabled: false

# The monitoring port asks for no login, and shows every client's subjects and counts.
extraResources:
  - apiVersion: networking.k8s.io/v1
    kind: NetworkPolicy
    metadata:
      name: nats-clients-only
    spec:
      podSelector:
        matchLabels: {app.kubernetes.io/component: nats}
      ingress:
        - ports: [{port: 4222}]
        - from: [{podSelector: {}}]
