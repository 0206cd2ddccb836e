#!/usr/bin/env bash
# Makes the credentials that compose.yaml mounts, and keeps those that exist. Needs sluice.
set -euo pipefail
cd "$(dirname "$0")"

sluice bus-config --config ../clinic/sluice.yaml --out bus >/dev/null
[[ -s bus/futures.key ]] || sluice keygen >bus/futures.key
# Compose mounts single files, for another user to read. The folder keeps them private here.
chmod 700 bus
chmod 644 bus/accounts.conf bus/futures.key bus/credentials/*
