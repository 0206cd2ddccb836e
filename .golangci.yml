version: "2"
run:
  timeout: 10m
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - funlen
    - misspell
    - nilerr
    - revive
    - unconvert
    - usestdlibvars
  settings:
    funlen:
      lines: 80
      statements: -1
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    depguard:
      # These hold the layers of docs/contributing/architecture.md. A pkg is a prefix.
      rules:
        foundations:
          files: ["**/internal/**", "!**/cmd/*/internal/**", "!**/policy/internal/**", "!**/sidecar/internal/**"]
          deny:
            - {pkg: github.com/sluice/sluice/cmd, desc: internal/ imports no folder above it}
            - {pkg: github.com/sluice/sluice/examples, desc: internal/ imports no folder above it}
            - {pkg: github.com/sluice/sluice/futures, desc: internal/ imports no folder above it}
            - {pkg: github.com/sluice/sluice/policy, desc: internal/ imports no folder above it}
            - {pkg: github.com/sluice/sluice/sidecar, desc: internal/ imports no folder above it}
        labels:
          files: ["**/labels/**", "!$test"]
          list-mode: lax
          allow: [github.com/sluice/sluice/labels]
          deny:
            - {pkg: github.com/sluice/sluice/, desc: labels/ imports nothing else of Sluice}
        policy:
          files: ["**/policy/**"]
          deny:
            - {pkg: github.com/sluice/sluice/cmd, desc: policy/ imports no folder above it}
            - {pkg: github.com/sluice/sluice/examples, desc: policy/ imports no folder above it}
            - {pkg: github.com/sluice/sluice/futures, desc: policy/ imports no folder above it}
            - {pkg: github.com/sluice/sluice/sidecar, desc: policy/ imports no folder above it}
        test-beds:
          files: ["$all", "!$test", "!**/internal/testbed/**", "!**/test/bench/**", "!**/tools/**"]
          deny:
            - {pkg: github.com/sluice/sluice/internal/testbed, desc: test beds are for tests}
        service-side:
          files: ["**/labels/**", "**/futures/*.go", "!$test"]
          deny:
            - pkg: github.com/open-policy-agent/opa
              desc: services import these packages and must not link OPA
            - pkg: github.com/nats-io/nats-server
              desc: services import these packages and must not link the server
  exclusions:
    rules:
      - linters: [errcheck]
        text: "Error return value of `.*\\.Close` is not checked"
        source: "defer "
      - linters: [funlen]
        path: _test\.go
formatters:
  enable: [gofmt, goimports]
