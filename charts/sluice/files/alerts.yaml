# Prometheus alerting rules for Sluice. docs/runbook.md has an entry for each.
#
# increase() cannot see what a sidecar counted before its first scrape, such as a
# subscription refused at start-up. So where one event matters, a counter above
# zero in a process younger than the window counts too.
groups:
  - name: sluice.flows
    rules:
      - alert: SluiceFlowBlocked
        expr: |
          sum by (namespace, service, rule) (
            increase(sluice_decisions_total{verdict="blocked", rule!~"policy-error|sealed"}[10m]) > 0
            or sluice_decisions_total{verdict="blocked", rule!~"policy-error|sealed"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: warning
        annotations:
          summary: "The sidecar of {{ $labels.service }} blocked a flow by rule {{ $labels.rule }}."
          description: Nothing leaked, but a message was refused. The audit log has the parties and the reason.
          runbook: docs/runbook.md#sluiceflowblocked

      - alert: SluiceFlowWouldBeBlocked
        expr: |
          sum by (namespace, service, rule) (
            increase(sluice_decisions_total{verdict="audited"}[10m]) > 0
            or sluice_decisions_total{verdict="audited"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: info
        annotations:
          summary: "A flow of {{ $labels.service }} broke rule {{ $labels.rule }} and passed."
          description: The service is in audit mode, so the data went through.
          runbook: docs/runbook.md#sluiceflowwouldbeblocked

      - alert: SluiceRedeliveryLoop
        expr: |
          sum by (namespace, service) (
            increase(sluice_redeliveries_total[10m]) > 0
            or sluice_redeliveries_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
          and sum by (namespace, service) (
            increase(sluice_decisions_total{verdict="blocked", rule!~"clearance|future|queue|sealed"}[10m]) > 0
            or sluice_decisions_total{verdict="blocked", rule!~"clearance|future|queue|sealed"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.service }} is blocked from sending, and is given the same messages again."
          description: A handler that fails at its publish repeats all that it did before, such as charging a card.
          runbook: docs/runbook.md#sluiceredeliveryloop

      - alert: SluicePolicyErrors
        expr: |
          sum by (namespace, service) (
            increase(sluice_decisions_total{verdict="blocked", rule="policy-error"}[10m]) > 0
            or sluice_decisions_total{verdict="blocked", rule="policy-error"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: critical
        annotations:
          summary: "The policy of {{ $labels.service }} fails to give verdicts."
          description: Each flow that it cannot judge is blocked, legal or not.
          runbook: docs/runbook.md#sluicepolicyerrors

      # A sidecar counts the usual paths again after each start. So a young one fires
      # this only with more paths than any sidecar of its service had in the last week.
      - alert: SluiceNewPathLeftOut
        expr: |
          sum by (namespace, service) (
            increase(sluice_view_new_paths_total[30m]) > 0
            and on (job, instance) time() - process_start_time_seconds > 5400
          )
          or max by (namespace, service) (sluice_view_new_paths_total)
            > max by (namespace, service) (max_over_time(sluice_view_new_paths_total[7d] offset 30m))
        labels:
          severity: warning
        annotations:
          summary: "A view of {{ $labels.service }} leaves out a path that is new."
          description: Nothing leaked. The service sends a field that no release lists, and the audit log names it.
          runbook: docs/runbook.md#sluicenewpathleftout

      - alert: SluiceViewMissing
        expr: |
          sum by (namespace, service) (
            increase(sluice_no_view_total[10m]) > 0
            or sluice_no_view_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: warning
        annotations:
          summary: "A message at the sidecar of {{ $labels.service }} lacks a view that sluice.yaml gives it."
          description: Nothing leaked, but lower services got less of it, or nothing. The audit log names the field.
          runbook: docs/runbook.md#sluiceviewmissing

      - alert: SluiceFieldsOverwritten
        expr: |
          sum by (namespace, service) (
            increase(sluice_view_overwrites_total[10m]) > 0
            or sluice_view_overwrites_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.service }} wrote over a KV value of which it saw only a view."
          description: The fields that it did not see are gone from that key.
          runbook: docs/runbook.md#sluicefieldsoverwritten

      - alert: SluiceSealedTextDoesNotOpen
        expr: |
          sum by (namespace, service, reason) (
            increase(sluice_not_opened_total{reason!="undeclared"}[10m]) > 0
            or sluice_not_opened_total{reason!="undeclared"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: critical
        annotations:
          summary: "Sealed text for {{ $labels.service }} does not open: {{ $labels.reason }}."
          description: A live message is refused. A stored one is delivered with the text in place of its value.
          runbook: docs/runbook.md#sluicesealedtextdoesnotopen

      - alert: SluiceSealedTextUndeclared
        expr: |
          sum by (namespace, service) (
            increase(sluice_not_opened_total{reason="undeclared"}[10m]) > 0
            or sluice_not_opened_total{reason="undeclared"} > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.service }} is given sealed text at a path that is not declared for it."
          description: The service is cleared for the value, and may take the text for it. The audit log names the path.
          runbook: docs/runbook.md#sluicesealedtextundeclared

  - name: sluice.health
    rules:
      - alert: SluiceSidecarDown
        expr: up == 0 and on (job, instance) last_over_time(sluice_build_info[1d])
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The sidecar at {{ $labels.instance }} cannot be scraped."
          description: If it is down, its service has no bus. If not, its blocks go unseen.
          runbook: docs/runbook.md#sluicesidecardown

      - alert: SluiceUpstreamDown
        expr: min by (namespace, service) (sluice_upstream_up) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A sidecar of {{ $labels.service }} cannot reach NATS."
          description: Its service can neither send nor receive.
          runbook: docs/runbook.md#sluiceupstreamdown

      - alert: SluiceMarkNotSaved
        expr: |
          sum by (namespace, service) (
            increase(sluice_mark_save_failures_total[10m]) > 0
            or sluice_mark_save_failures_total > 0
            and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels:
          severity: critical
        annotations:
          summary: "The high-water mark of {{ $labels.service }} cannot be saved."
          description: Messages that would raise it are withheld.
          runbook: docs/runbook.md#sluicemarknotsaved

      - alert: SluicePolicyReloadFailed
        expr: min by (namespace, service) (sluice_policy_last_reload_successful) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "A sidecar of {{ $labels.service }} refused a new configuration or policy."
          description: It enforces the previous one, and may not start again if it is restarted.
          runbook: docs/runbook.md#sluicepolicyreloadfailed

      - alert: SluicePolicyRevisionsDiffer
        expr: count by (namespace, job) (count by (namespace, job, revision) (sluice_policy_info)) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Sidecars enforce {{ $value }} different policy revisions."
          description: A change has reached only some of them.
          runbook: docs/runbook.md#sluicepolicyrevisionsdiffer

      - alert: SluiceAuditRecordsDropped
        expr: |
          increase(sluice_audit_dropped_total[10m]) > 0
          or sluice_audit_dropped_total > 0
          and on (job, instance) time() - process_start_time_seconds < 600
        labels:
          severity: warning
        annotations:
          summary: "The audit log at {{ $labels.instance }} is losing records."
          description: Enforcement and metrics are not affected.
          runbook: docs/runbook.md#sluiceauditrecordsdropped

      - alert: SluiceFuturesUnavailable
        expr: sum by (namespace, service) (increase(sluice_futures_total{outcome="unavailable"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Futures of {{ $labels.service }} keep failing with 503."
          description: The store or a callee is not there.
          runbook: docs/runbook.md#sluicefuturesunavailable

      - alert: SluiceConnectionsDropped
        expr: |
          sum by (namespace, service, reason) (
            increase(sluice_disconnects_total{reason=~"protocol|slow_consumer|limit"}[10m])
          ) > 3
        labels:
          severity: warning
        annotations:
          summary: "The sidecar of {{ $labels.service }} keeps closing connections: {{ $labels.reason }}."
          description: Messages that were on their way are lost each time.
          runbook: docs/runbook.md#sluiceconnectionsdropped
