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
      rules:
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
