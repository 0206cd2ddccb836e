#!/usr/bin/env bash
# Prints the clinic's Secrets. Their keys are made in FOLDER and kept there for later runs.
# Needs sluice and openssl.
set -euo pipefail
bus=${1:?usage: secrets.sh FOLDER | kubectl apply --server-side -f -}
umask 077

sluice bus-config --config "$(dirname "$0")/../clinic/sluice.yaml" --out "$bus" >/dev/null
cd "$bus"
[[ -s futures.key ]] || sluice keygen >futures.key
[[ -s tls.crt ]] || openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 \
  -subj /CN=nats -addext subjectAltName=DNS:nats.nats.svc -keyout tls.key -out tls.crt

# secret NAMESPACE NAME KEY=FILE...
secret() {
  printf -- '---\napiVersion: v1\nkind: Secret\nmetadata: {namespace: %s, name: %s}\ndata:\n' "$1" "$2"
  for entry in "${@:3}"; do
    content=$(openssl base64 -A -in "${entry#*=}")
    echo "  ${entry%%=*}: $content"
  done
}

# sidecars NAMESPACE SERVICE...
sidecars() {
  for service in "${@:2}"; do
    secret "$1" "sluice-sidecar-$service" "nkey=credentials/$service.nk" \
      "futures-nkey=credentials/$service.futures.nk" key-file=futures.key tlsca=tls.crt
  done
}

secret nats nats-tls tls.crt=tls.crt tls.key=tls.key
sidecars clinic-high lab proxy doctor patient-1
sidecars clinic-low patient-2 receptionist service
