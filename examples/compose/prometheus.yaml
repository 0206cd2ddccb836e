global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: sluice
    static_configs:
      - targets:
          - lab-sidecar:9422
          - proxy-sidecar:9422
          - doctor-sidecar:9422
          - patient-1-sidecar:9422
          - patient-2-sidecar:9422
          - receptionist-sidecar:9422
          - service-sidecar:9422
