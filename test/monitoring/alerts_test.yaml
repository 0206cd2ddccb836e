# Run with: promtool test rules test/monitoring/alerts_test.yaml
rule_files: [../../charts/sluice/files/alerts.yaml]
evaluation_interval: 1m

tests:
  - name: a single first block fires, and clears
    interval: 1m
    input_series:
      - series: sluice_decisions_total{job="s", instance="a", service="lab", verdict="blocked", rule="destination"}
        values: 0x19 1x30
      - series: sluice_decisions_total{job="s", instance="a", service="lab", verdict="allowed"}
        values: 0+100x50
      - series: process_start_time_seconds{job="s", instance="a"}
        values: 0x50
    alert_rule_test:
      - {eval_time: 19m, alertname: SluiceFlowBlocked}
      - eval_time: 20m
        alertname: SluiceFlowBlocked
        exp_alerts: &blocked
          - exp_labels: {service: lab, rule: destination, severity: warning}
            exp_annotations:
              summary: The sidecar of lab blocked a flow by rule destination.
              description: Nothing leaked, but a message was refused. The audit log has the parties and the reason.
              runbook: docs/runbook.md#sluiceflowblocked
      - {eval_time: 20m, alertname: SluiceFlowWouldBeBlocked}
      - {eval_time: 20m, alertname: SluicePolicyErrors}
      - {eval_time: 31m, alertname: SluiceFlowBlocked}

  - name: a block before the first scrape fires, also after a restart that repeats the count
    interval: 1m
    input_series:
      - series: sluice_decisions_total{job="s", instance="a", service="lab", verdict="blocked", rule="destination"}
        values: _x20 1x50
      - series: process_start_time_seconds{job="s", instance="a"}
        values: _x20 1190x29 2990x20
    alert_rule_test:
      - {eval_time: 20m, alertname: SluiceFlowBlocked, exp_alerts: *blocked}
      - {eval_time: 40m, alertname: SluiceFlowBlocked}
      - {eval_time: 51m, alertname: SluiceFlowBlocked, exp_alerts: *blocked}

  - name: a loop needs both redeliveries and blocked sends, at one service
    interval: 1m
    input_series:
      - series: sluice_redeliveries_total{job="s", instance="a", service="billing"}
        values: 0x19 9x30
      - series: sluice_decisions_total{job="s", instance="a", service="billing", verdict="blocked", rule="interface"}
        values: 0x19 12x30
      - series: sluice_redeliveries_total{job="s", instance="b", service="orders"}
        values: 0+1x50
      - series: sluice_decisions_total{job="s", instance="b", service="orders", verdict="blocked", rule="clearance"}
        values: 0+1x50
      - series: sluice_decisions_total{job="s", instance="c", service="users", verdict="blocked", rule="interface"}
        values: 0+1x50
    alert_rule_test:
      - {eval_time: 19m, alertname: SluiceRedeliveryLoop}
      - eval_time: 20m
        alertname: SluiceRedeliveryLoop
        exp_alerts:
          - exp_labels: {service: billing, severity: critical}
            exp_annotations:
              summary: billing is blocked from sending, and is given the same messages again.
              description: A handler that fails at its publish repeats all that it did before, such as charging a card.
              runbook: docs/runbook.md#sluiceredeliveryloop
      - {eval_time: 31m, alertname: SluiceRedeliveryLoop}

  - name: an old block does not fire again after a gap in scraping
    interval: 1m
    input_series:
      - series: sluice_decisions_total{job="s", instance="a", service="lab", verdict="blocked", rule="destination"}
        values: 1x19 stale _x19 1x10
      - series: process_start_time_seconds{job="s", instance="a"}
        values: 0x19 stale _x19 0x10
    alert_rule_test:
      - {eval_time: 42m, alertname: SluiceFlowBlocked}

  - name: audit mode
    interval: 1m
    input_series:
      - series: sluice_decisions_total{job="s", instance="a", service="lab", verdict="audited", rule="clearance"}
        values: 1x19 2x10
      - series: process_start_time_seconds{job="s", instance="a"}
        values: 0x30
    alert_rule_test:
      - {eval_time: 19m, alertname: SluiceFlowWouldBeBlocked}
      - eval_time: 20m
        alertname: SluiceFlowWouldBeBlocked
        exp_alerts: &audited
          - exp_labels: {service: lab, rule: clearance, severity: info}
            exp_annotations:
              summary: A flow of lab broke rule clearance and passed.
              description: The service is in audit mode, so the data went through.
              runbook: docs/runbook.md#sluiceflowwouldbeblocked
      - {eval_time: 1m, alertname: SluiceFlowWouldBeBlocked, exp_alerts: *audited}

  - name: a failing policy has its own alert
    interval: 1m
    input_series:
      - series: sluice_decisions_total{job="s", instance="a", service="lab", verdict="blocked", rule="policy-error"}
        values: 1x19 2x10
      - series: process_start_time_seconds{job="s", instance="a"}
        values: 0x30
    alert_rule_test:
      - {eval_time: 19m, alertname: SluicePolicyErrors}
      - eval_time: 20m
        alertname: SluicePolicyErrors
        exp_alerts: &failing
          - exp_labels: {service: lab, severity: critical}
            exp_annotations:
              summary: The policy of lab fails to give verdicts.
              description: Each flow that it cannot judge is blocked, legal or not.
              runbook: docs/runbook.md#sluicepolicyerrors
      - {eval_time: 1m, alertname: SluicePolicyErrors, exp_alerts: *failing}
      - {eval_time: 20m, alertname: SluiceFlowBlocked}

  - name: a mark that cannot be saved
    interval: 1m
    input_series:
      - series: sluice_mark_save_failures_total{job="s", instance="a", service="lab"}
        values: 1x19 2x10
      - series: process_start_time_seconds{job="s", instance="a"}
        values: 0x30
    alert_rule_test:
      - {eval_time: 19m, alertname: SluiceMarkNotSaved}
      - eval_time: 20m
        alertname: SluiceMarkNotSaved
        exp_alerts: &unsaved
          - exp_labels: {service: lab, severity: critical}
            exp_annotations:
              summary: The high-water mark of lab cannot be saved.
              description: Messages that would raise it are withheld.
              runbook: docs/runbook.md#sluicemarknotsaved
      - {eval_time: 1m, alertname: SluiceMarkNotSaved, exp_alerts: *unsaved}

  - name: lost audit records
    interval: 1m
    input_series:
      - series: sluice_audit_dropped_total{job="s", instance="a"}
        values: 1x19 2x10
      - series: process_start_time_seconds{job="s", instance="a"}
        values: 0x30
    alert_rule_test:
      - {eval_time: 19m, alertname: SluiceAuditRecordsDropped}
      - eval_time: 20m
        alertname: SluiceAuditRecordsDropped
        exp_alerts: &dropped
          - exp_labels: {job: s, instance: a, severity: warning}
            exp_annotations:
              summary: The audit log at a is losing records.
              description: Enforcement and metrics are not affected.
              runbook: docs/runbook.md#sluiceauditrecordsdropped
      - {eval_time: 1m, alertname: SluiceAuditRecordsDropped, exp_alerts: *dropped}

  - name: a sidecar that is down, and another target that is not ours
    interval: 1m
    input_series:
      - series: up{job="s", instance="a"}
        values: 1x9 0x20
      - series: up{job="db", instance="b"}
        values: 0x30
      - series: sluice_build_info{job="s", instance="a"}
        values: 1x9 stale
    alert_rule_test:
      - {eval_time: 14m, alertname: SluiceSidecarDown}
      - eval_time: 25m
        alertname: SluiceSidecarDown
        exp_alerts:
          - exp_labels: {job: s, instance: a, severity: critical}
            exp_annotations:
              summary: The sidecar at a cannot be scraped.
              description: If it is down, its service has no bus. If not, its blocks go unseen.
              runbook: docs/runbook.md#sluicesidecardown

  - name: one replica without the bus, but not a short reconnect
    interval: 1m
    input_series:
      - series: sluice_upstream_up{job="s", instance="a", service="lab"}
        values: 1 0 1 1 0x10
      - series: sluice_upstream_up{job="s", instance="b", service="lab"}
        values: 1x15
    alert_rule_test:
      - {eval_time: 1m, alertname: SluiceUpstreamDown}
      - {eval_time: 5m, alertname: SluiceUpstreamDown}
      - eval_time: 6m
        alertname: SluiceUpstreamDown
        exp_alerts:
          - exp_labels: {service: lab, severity: critical}
            exp_annotations:
              summary: A sidecar of lab cannot reach NATS.
              description: Its service can neither send nor receive.
              runbook: docs/runbook.md#sluiceupstreamdown

  - name: a failed reload, until one succeeds
    interval: 1m
    input_series:
      - series: sluice_policy_last_reload_successful{job="s", instance="a", service="lab"}
        values: 1 0x9 1x5
    alert_rule_test:
      - {eval_time: 5m, alertname: SluicePolicyReloadFailed}
      - {eval_time: 12m, alertname: SluicePolicyReloadFailed}
      - eval_time: 6m
        alertname: SluicePolicyReloadFailed
        exp_alerts:
          - exp_labels: {service: lab, severity: warning}
            exp_annotations:
              summary: A sidecar of lab refused a new configuration or policy.
              description: It enforces the previous one, and may not start again if it is restarted.
              runbook: docs/runbook.md#sluicepolicyreloadfailed

  - name: revisions that differ for longer than a rollout
    interval: 1m
    input_series:
      - series: sluice_policy_info{job="s", instance="a", service="lab", revision="old"}
        values: 1x40
      - series: sluice_policy_info{job="s", instance="b", service="ward", revision="old"}
        values: 1x19 stale
      - series: sluice_policy_info{job="s", instance="b", service="ward", revision="new"}
        values: _x20 1x20
    alert_rule_test:
      - {eval_time: 19m, alertname: SluicePolicyRevisionsDiffer}
      - {eval_time: 30m, alertname: SluicePolicyRevisionsDiffer}
      - eval_time: 36m
        alertname: SluicePolicyRevisionsDiffer
        exp_alerts:
          - exp_labels: {job: s, severity: warning}
            exp_annotations:
              summary: Sidecars enforce 2 different policy revisions.
              description: A change has reached only some of them.
              runbook: docs/runbook.md#sluicepolicyrevisionsdiffer

  - name: futures that keep failing, but not one that did
    interval: 1m
    input_series:
      - series: sluice_futures_total{job="s", instance="a", service="lab", outcome="unavailable"}
        values: 0 1x19 2+1x20
    alert_rule_test:
      - {eval_time: 2m, alertname: SluiceFuturesUnavailable}
      - {eval_time: 12m, alertname: SluiceFuturesUnavailable}
      - eval_time: 32m
        alertname: SluiceFuturesUnavailable
        exp_alerts:
          - exp_labels: {service: lab, severity: warning}
            exp_annotations:
              summary: Futures of lab keep failing with 503.
              description: The store or a callee is not there.
              runbook: docs/runbook.md#sluicefuturesunavailable

  - name: repeated disconnects, but not ordinary closes
    interval: 1m
    input_series:
      - series: sluice_disconnects_total{job="s", instance="a", service="lab", reason="slow_consumer"}
        values: 0x9 1x9 2+1x10
      - series: sluice_disconnects_total{job="s", instance="a", service="lab", reason="client"}
        values: 0+50x30
    alert_rule_test:
      - {eval_time: 15m, alertname: SluiceConnectionsDropped}
      - eval_time: 28m
        alertname: SluiceConnectionsDropped
        exp_alerts:
          - exp_labels: {service: lab, reason: slow_consumer, severity: warning}
            exp_annotations:
              summary: "The sidecar of lab keeps closing connections: slow_consumer."
              description: Messages that were on their way are lost each time.
              runbook: docs/runbook.md#sluiceconnectionsdropped

  - name: a new path in an old sidecar, and in a new version, but not the usual ones after a restart
    interval: 1m
    input_series:
      - series: sluice_view_new_paths_total{job="s", instance="a", service="lab"}
        values: 3x119 4x59 stale
      - series: process_start_time_seconds{job="s", instance="a"}
        values: 0x179 stale
      - series: sluice_view_new_paths_total{job="s", instance="b", service="lab"}
        values: _x180 0 2 4x27 stale
      - series: process_start_time_seconds{job="s", instance="b"}
        values: _x180 10790x29 stale
      - series: sluice_view_new_paths_total{job="s", instance="c", service="lab"}
        values: _x210 5x50
      - series: process_start_time_seconds{job="s", instance="c"}
        values: _x210 12590x50
    alert_rule_test:
      - {eval_time: 5m, alertname: SluiceNewPathLeftOut}
      - {eval_time: 119m, alertname: SluiceNewPathLeftOut}
      - eval_time: 120m
        alertname: SluiceNewPathLeftOut
        exp_alerts: &leftOut
          - exp_labels: {service: lab, severity: warning}
            exp_annotations:
              summary: A view of lab leaves out a path that is new.
              description: Nothing leaked. The service sends a field that no release lists, and the audit log names it.
              runbook: docs/runbook.md#sluicenewpathleftout
      - {eval_time: 155m, alertname: SluiceNewPathLeftOut}
      - {eval_time: 190m, alertname: SluiceNewPathLeftOut}
      - {eval_time: 211m, alertname: SluiceNewPathLeftOut, exp_alerts: *leftOut}
      - {eval_time: 245m, alertname: SluiceNewPathLeftOut}

  - name: one value that does not open fires by its reason, and not as a block too
    interval: 1m
    input_series:
      - series: sluice_not_opened_total{job="s", instance="a", service="shipping", reason="altered"}
        values: 0x19 1x30
      - series: sluice_not_opened_total{job="s", instance="a", service="shipping", reason="unknown_key"}
        values: 0x50
      - series: sluice_not_opened_total{job="s", instance="a", service="shipping", reason="undeclared"}
        values: 0x39 1x10
      - series: sluice_decisions_total{job="s", instance="a", service="shipping", verdict="blocked", rule="sealed"}
        values: 0x19 1x30
      - series: sluice_redeliveries_total{job="s", instance="a", service="shipping"}
        values: 0+1x50
    alert_rule_test:
      - {eval_time: 19m, alertname: SluiceSealedTextDoesNotOpen}
      - eval_time: 20m
        alertname: SluiceSealedTextDoesNotOpen
        exp_alerts: &altered
          - exp_labels: {service: shipping, reason: altered, severity: critical}
            exp_annotations:
              summary: "Sealed text for shipping does not open: altered."
              description: A live message is refused. A stored one is delivered with the text in place of its value.
              runbook: docs/runbook.md#sluicesealedtextdoesnotopen
      - {eval_time: 20m, alertname: SluiceSealedTextUndeclared}
      - {eval_time: 20m, alertname: SluiceFlowBlocked}
      - {eval_time: 20m, alertname: SluiceRedeliveryLoop}
      - {eval_time: 40m, alertname: SluiceSealedTextDoesNotOpen}
      - eval_time: 40m
        alertname: SluiceSealedTextUndeclared
        exp_alerts: &undeclared
          - exp_labels: {service: shipping, severity: warning}
            exp_annotations:
              summary: "shipping is given sealed text at a path that is not declared for it."
              description: The service is cleared for the value, and may take the text for it. The audit log names the path.
              runbook: docs/runbook.md#sluicesealedtextundeclared

  - name: a missing view and an overwrite fire, and a view that is sent alone does not
    interval: 1m
    input_series:
      - series: sluice_no_view_total{job="s", instance="a", service="users"}
        values: 0x19 1x30
      - series: sluice_view_overwrites_total{job="s", instance="b", service="kiosk"}
        values: 0x19 1x30
      - series: sluice_view_only_total{job="s", instance="a", service="users", action="reply"}
        values: 0+5x50
    alert_rule_test:
      - {eval_time: 19m, alertname: SluiceViewMissing}
      - {eval_time: 19m, alertname: SluiceFieldsOverwritten}
      - eval_time: 20m
        alertname: SluiceViewMissing
        exp_alerts: &missing
          - exp_labels: {service: users, severity: warning}
            exp_annotations:
              summary: "A message at the sidecar of users lacks a view that sluice.yaml gives it."
              description: Nothing leaked, but lower services got less of it, or nothing. The audit log names the field.
              runbook: docs/runbook.md#sluiceviewmissing
      - eval_time: 20m
        alertname: SluiceFieldsOverwritten
        exp_alerts: &overwritten
          - exp_labels: {service: kiosk, severity: critical}
            exp_annotations:
              summary: "kiosk wrote over a KV value of which it saw only a view."
              description: The fields that it did not see are gone from that key.
              runbook: docs/runbook.md#sluicefieldsoverwritten
      - {eval_time: 31m, alertname: SluiceViewMissing}
      - {eval_time: 31m, alertname: SluiceFieldsOverwritten}

  - name: each of those fires for an event before the first scrape
    interval: 1m
    input_series:
      - {series: 'sluice_not_opened_total{job="s", instance="a", service="shipping", reason="altered"}', values: _x20 1x30}
      - {series: 'sluice_not_opened_total{job="s", instance="a", service="shipping", reason="undeclared"}', values: _x20 1x30}
      - {series: 'sluice_no_view_total{job="s", instance="a", service="users"}', values: _x20 1x30}
      - {series: 'sluice_view_overwrites_total{job="s", instance="a", service="kiosk"}', values: _x20 1x30}
      - {series: 'process_start_time_seconds{job="s", instance="a"}', values: _x20 1190x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: SluiceSealedTextDoesNotOpen, exp_alerts: *altered}
      - {eval_time: 20m, alertname: SluiceSealedTextUndeclared, exp_alerts: *undeclared}
      - {eval_time: 20m, alertname: SluiceViewMissing, exp_alerts: *missing}
      - {eval_time: 20m, alertname: SluiceFieldsOverwritten, exp_alerts: *overwritten}
      - {eval_time: 40m, alertname: SluiceSealedTextDoesNotOpen}
