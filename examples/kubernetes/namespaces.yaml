# Whoever can create a pod in a namespace can use any service account in it, so
# low and high services live apart.
apiVersion: v1
kind: Namespace
metadata:
  name: clinic-low
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
apiVersion: v1
kind: Namespace
metadata:
  name: clinic-high
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
apiVersion: v1
kind: Namespace
metadata:
  name: sluice
  labels: {pod-security.kubernetes.io/enforce: restricted}
---
apiVersion: v1
kind: Namespace
metadata:
  name: nats
