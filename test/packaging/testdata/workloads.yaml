apiVersion: apps/v1
kind: Deployment
metadata: {name: kiosk, namespace: lobby}
spec:
  selector: {matchLabels: {app: kiosk}}
  template:
    metadata:
      labels: {app: kiosk, sluice/inject: "true"}
      annotations: {sluice/service: kiosk}
    spec:
      containers:
        - name: app
          image: app
          env: [{name: NATS_URL, value: "nats://nats.nats.svc:4222"}]
---
apiVersion: batch/v1
kind: Job
metadata: {name: lab, namespace: clinic}
spec:
  template:
    metadata:
      labels: {sluice/inject: "true"}
      annotations: {sluice/service: lab}
    spec:
      serviceAccountName: lab
      restartPolicy: Never
      initContainers:
        - {name: log-shipper, image: shipper, restartPolicy: Always}
      containers:
        - {name: app, image: app}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: ward, namespace: clinic}
spec:
  selector: {matchLabels: {app: ward}}
  template:
    metadata:
      labels: {app: ward, sluice/inject: "true"}
      annotations: {sluice/service: ward, sluice/url-variable: BUS}
    spec:
      serviceAccountName: ward
      containers:
        - name: app
          image: app
          volumeMounts: [{name: data, mountPath: /data}]
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: data-ward-0}}
