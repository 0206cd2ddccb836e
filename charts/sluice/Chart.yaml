apiVersion: v2
name: sluice
description: Keeps high data from low services on NATS, with a sidecar in each pod that asks for one.
type: application
version: 0.1.0
appVersion: "0.1.0"
# Native sidecars, webhook match conditions and the sleep action.
kubeVersion: ">=1.30.0-0"
keywords: [nats, sidecar, opa, information-flow]
