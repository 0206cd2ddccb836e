# The clinic's seven services. All that they have of Sluice is a label and an annotation.
apiVersion: v1
kind: ServiceAccount
metadata: {name: lab, namespace: clinic-high}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: lab, namespace: clinic-high}
spec:
  selector:
    matchLabels: {app: lab}
  template:
    metadata:
      labels: {app: lab, sluice/inject: "true"}
      annotations: {sluice/service: lab}
    spec:
      serviceAccountName: lab
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: clinic
          image: sluice-clinic:local
          args: [lab]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: proxy, namespace: clinic-high}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: proxy, namespace: clinic-high}
spec:
  selector:
    matchLabels: {app: proxy}
  template:
    metadata:
      labels: {app: proxy, sluice/inject: "true"}
      annotations: {sluice/service: proxy}
    spec:
      serviceAccountName: proxy
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: clinic
          image: sluice-clinic:local
          args: [proxy]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: doctor, namespace: clinic-high}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: doctor, namespace: clinic-high}
spec:
  selector:
    matchLabels: {app: doctor}
  template:
    metadata:
      labels: {app: doctor, sluice/inject: "true"}
      annotations: {sluice/service: doctor}
    spec:
      serviceAccountName: doctor
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: clinic
          image: sluice-clinic:local
          args: [doctor]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: patient-1, namespace: clinic-high}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: patient-1, namespace: clinic-high}
spec:
  selector:
    matchLabels: {app: patient-1}
  template:
    metadata:
      labels: {app: patient-1, sluice/inject: "true"}
      annotations: {sluice/service: patient-1}
    spec:
      serviceAccountName: patient-1
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: clinic
          image: sluice-clinic:local
          args: [patient-1]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: patient-2, namespace: clinic-low}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: patient-2, namespace: clinic-low}
spec:
  selector:
    matchLabels: {app: patient-2}
  template:
    metadata:
      labels: {app: patient-2, sluice/inject: "true"}
      annotations: {sluice/service: patient-2}
    spec:
      serviceAccountName: patient-2
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: clinic
          image: sluice-clinic:local
          args: [patient-2]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: receptionist, namespace: clinic-low}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: receptionist, namespace: clinic-low}
spec:
  selector:
    matchLabels: {app: receptionist}
  template:
    metadata:
      labels: {app: receptionist, sluice/inject: "true"}
      annotations: {sluice/service: receptionist}
    spec:
      serviceAccountName: receptionist
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: clinic
          image: sluice-clinic:local
          args: [receptionist]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: service, namespace: clinic-low}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: service, namespace: clinic-low}
spec:
  selector:
    matchLabels: {app: service}
  template:
    metadata:
      labels: {app: service, sluice/inject: "true"}
      annotations: {sluice/service: service}
    spec:
      serviceAccountName: service
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: clinic
          image: sluice-clinic:local
          args: [service]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
