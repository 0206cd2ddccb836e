# The clinic, with NATS, Prometheus and Grafana. Run ./setup.sh first.
name: sluice-clinic

# The link to NATS has no TLS, so a service must not have NET_RAW or be root.
x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-sidecar: &sidecar
  <<: *confined
  image: sluice:0.1.0
  pull_policy: never
  depends_on: [nats]
  environment:
    SLUICE_UPSTREAM: nats://nats:4222
    SLUICE_NKEY: /run/secrets/nkey
    SLUICE_FUTURES_NKEY: /run/secrets/futures-nkey
    SLUICE_KEY_FILE: /run/secrets/futures-key
    SLUICE_STATE_DIR: /var/lib/sluice
    SLUICE_ADMIN: ":9422"
    SLUICE_AUDIT_LOG: "-"
  volumes:
    - ../clinic/sluice.yaml:/etc/sluice/sluice.yaml:ro
    # The high-water mark. It lasts until "docker compose down".
    - /var/lib/sluice

# Each service shares its own sidecar's loopback, and no files.
x-service: &service
  <<: *confined
  build: {context: ../.., dockerfile: examples/compose/clinic.Dockerfile}
  environment:
    NATS_URL: nats://127.0.0.1:4222

services:
  nats:
    image: nats:2.15.3
    command: [--config, /etc/nats/nats.conf]
    restart: unless-stopped
    volumes:
      - ./nats.conf:/etc/nats/nats.conf:ro
      - ./bus/accounts.conf:/etc/nats/accounts.conf:ro
      - /data

  lab:
    <<: *service
    command: [lab]
    network_mode: service:lab-sidecar
  lab-sidecar:
    <<: *sidecar
    command: [run, --service, lab]
    secrets: [{source: lab, target: nkey}, {source: lab-futures, target: futures-nkey}, futures-key]

  proxy:
    <<: *service
    command: [proxy]
    network_mode: service:proxy-sidecar
  proxy-sidecar:
    <<: *sidecar
    command: [run, --service, proxy]
    secrets: [{source: proxy, target: nkey}, {source: proxy-futures, target: futures-nkey}, futures-key]

  doctor:
    <<: *service
    command: [doctor]
    network_mode: service:doctor-sidecar
  doctor-sidecar:
    <<: *sidecar
    command: [run, --service, doctor]
    secrets: [{source: doctor, target: nkey}, {source: doctor-futures, target: futures-nkey}, futures-key]

  patient-1:
    <<: *service
    command: [patient-1]
    network_mode: service:patient-1-sidecar
  patient-1-sidecar:
    <<: *sidecar
    command: [run, --service, patient-1]
    secrets: [{source: patient-1, target: nkey}, {source: patient-1-futures, target: futures-nkey}, futures-key]

  patient-2:
    <<: *service
    command: [patient-2]
    network_mode: service:patient-2-sidecar
  patient-2-sidecar:
    <<: *sidecar
    command: [run, --service, patient-2]
    secrets: [{source: patient-2, target: nkey}, {source: patient-2-futures, target: futures-nkey}, futures-key]

  receptionist:
    <<: *service
    command: [receptionist]
    network_mode: service:receptionist-sidecar
  receptionist-sidecar:
    <<: *sidecar
    command: [run, --service, receptionist]
    secrets: [{source: receptionist, target: nkey}, {source: receptionist-futures, target: futures-nkey}, futures-key]

  service:
    <<: *service
    command: [service]
    network_mode: service:service-sidecar
  service-sidecar:
    <<: *sidecar
    command: [run, --service, service]
    secrets: [{source: service, target: nkey}, {source: service-futures, target: futures-nkey}, futures-key]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../../charts/sluice/files/alerts.yaml:/etc/prometheus/alerts.yaml:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sluice.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/sluice.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/sluice.yaml:ro
      - ../../charts/sluice/files/dashboard.json:/etc/grafana/dashboards/sluice.json:ro

secrets:
  futures-key: {file: bus/futures.key}
  lab: {file: bus/credentials/lab.nk}
  lab-futures: {file: bus/credentials/lab.futures.nk}
  proxy: {file: bus/credentials/proxy.nk}
  proxy-futures: {file: bus/credentials/proxy.futures.nk}
  doctor: {file: bus/credentials/doctor.nk}
  doctor-futures: {file: bus/credentials/doctor.futures.nk}
  patient-1: {file: bus/credentials/patient-1.nk}
  patient-1-futures: {file: bus/credentials/patient-1.futures.nk}
  patient-2: {file: bus/credentials/patient-2.nk}
  patient-2-futures: {file: bus/credentials/patient-2.futures.nk}
  receptionist: {file: bus/credentials/receptionist.nk}
  receptionist-futures: {file: bus/credentials/receptionist.futures.nk}
  service: {file: bus/credentials/service.nk}
  service-futures: {file: bus/credentials/service.futures.nk}
