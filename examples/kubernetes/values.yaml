# Values for charts/sluice. Add --set-file config=examples/clinic/sluice.yaml.
nats:
  url: tls://nats.nats.svc:4222

sidecar:
  secretKeys: [nkey, futures-nkey, key-file, tlsca]

services:
  lab:          [{namespace: clinic-high, serviceAccount: lab}]
  proxy:        [{namespace: clinic-high, serviceAccount: proxy}]
  doctor:       [{namespace: clinic-high, serviceAccount: doctor}]
  patient-1:    [{namespace: clinic-high, serviceAccount: patient-1}]
  patient-2:    [{namespace: clinic-low, serviceAccount: patient-2}]
  receptionist: [{namespace: clinic-low, serviceAccount: receptionist}]
  service:      [{namespace: clinic-low, serviceAccount: service}]
