# Values for a small system, with what Helm is apt to spoil: a level named "off" and a large integer.
config: |
  levels: [off, high]
  policy: [policy]
  services:
    lab:   {clearance: high, holds: high}
    ward:  {clearance: high}
    kiosk: {clearance: off}
  subjects:
    results: {level: high}

policies:
  ward.rego: |
    package sluice

    deny contains "no gossip {{ .Release.Name }}" if input.subject == "gossip"

nats:
  url: tls://nats.nats.svc:4222

sidecar:
  secretKeys: [nkey, futures-nkey, key-file, tlsca]
  flags:
    futures-max-bytes: 8388608

services:
  lab:   [{namespace: clinic, serviceAccount: lab}]
  ward:  [{namespace: clinic, serviceAccount: ward}]
  kiosk: [{namespace: lobby, serviceAccount: default}]
