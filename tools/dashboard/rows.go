package main

import "fmt"

type row struct {
	title  string
	panels []panel
}

// rows is the dashboard from top to bottom. The widths of a line add up to 24.
func rows() []row {
	return []row{blockedRow(), auditRow(), viewsRow(), sealedRow(), labelsRow(), futuresRow(), healthRow()}
}

var flowColumns = []string{"sender", "receiver", "subject", "label", "rule", "action", "namespace"}

func blockedRow() row {
	return row{"Blocked flows", []panel{
		number{frame{"Blocked", "Flows that were refused in the time range.", 4},
			decisions("blocked", wholeRange, ""), "red"},
		bars{frame{"Blocked over time", "By the service whose sidecar refused.", 13},
			query{decisions("blocked", oneBar, "service"), "{{service}}"}},
		listing{frame{"Blocked by rule", "The runbook says what to do for each rule.", 7},
			decisions("blocked", wholeRange, "rule") + " > 0", []string{"rule"}, "count"},
		listing{frame{"Who was blocked", "The subject is the declared pattern, or 'other'. " +
			"The audit log and 'sluice tap' have the real subject and the reason.", 24},
			flows("blocked"), flowColumns, "count"},
	}}
}

func auditRow() row {
	return row{"What audit mode would block", []panel{
		number{frame{"Would be blocked", "Flows that broke a rule and passed, because their service is in audit mode.", 4},
			decisions("audited", wholeRange, ""), "orange"},
		bars{frame{"Would be blocked over time", "By rule.", 7},
			query{decisions("audited", oneBar, "rule") + " > 0", "{{rule}}"}},
		listing{frame{"Who would be blocked", "Enforce once this holds only what you mean to block.", 13},
			flows("audited"), flowColumns, "count"},
	}}
}

func viewsRow() row {
	return row{"Views", []panel{
		number{frame{"Redacted", "Decisions on a view that leaves something out: one at its sender, and one at each receiver.", 4},
			decisions("redacted", wholeRange, ""), "blue"},
		listing{frame{"Who sent or got a view", "The audit log names the paths that were left out.", 10},
			flows("redacted"), []string{"sender", "receiver", "subject", "label", "action", "namespace"}, "count"},
		bars{frame{"Paths newly left out", "Fields that no release lists, when a sidecar first sees them. Each start counts them anew.", 5},
			query{events(chosen("sluice_view_new_paths_total"), oneBar, "service"), "{{service}}"}},
		bars{frame{"Unreadable bodies", "Bodies that a rule looked into, and that were not in their subject's format.", 5},
			query{events(chosen("sluice_unreadable_bodies_total"), oneBar, "service"), "{{service}}"}},

		bars{frame{"Only a view was sent", "The whole was too high for its subject or its caller, so nobody got it.", 8},
			query{events(chosen("sluice_view_only_total"), oneBar, "service, action"), "{{service}} {{action}}"}},
		bars{frame{"Missing views", "A release gave no view, as when a value does not fit its shape. The audit log names the field.", 8},
			query{events(chosen("sluice_no_view_total"), oneBar, "service"), "{{service}}"}},
		bars{frame{"Overwritten unseen", "Writes over a KV value of which the writer saw only a view. The other fields are lost.", 8},
			query{events(chosen("sluice_view_overwrites_total"), oneBar, "service"), "{{service}}"}},
	}}
}

func sealedRow() row {
	values, notOpened := chosen("sluice_sealed_values_total"), chosen("sluice_not_opened_total")
	return row{"Sealed values", []panel{
		number{frame{"Not opened", "Sealed text that a cleared service should have had in clear. A live message is refused for it, unless its path is undeclared.", 4},
			events(notOpened, wholeRange, ""), "red"},
		listing{frame{"Why not opened", "The runbook says what to do for each reason, and the audit log names the path.", 6},
			events(notOpened, wholeRange, "namespace, service, reason") + " > 0", []string{"service", "reason", "namespace"}, "values"},
		listing{frame{"Who sealed and opened", "A service that only carries sealed text is not counted.", 7},
			events(values, wholeRange, "namespace, secret, service, outcome") + " > 0", []string{"secret", "service", "outcome", "namespace"}, "values"},
		bars{frame{"Sealed and opened over time", "By secret.", 7},
			query{events(values, oneBar, "secret, outcome"), "{{secret}} {{outcome}}"}},
	}}
}

func labelsRow() row {
	raised := fmt.Sprintf("max by (namespace, service, label) (%s and on (job, instance, service) %s == 1)",
		chosen("sluice_high_water_mark"), chosen("sluice_service_raised"))
	return row{"Declassifications and raised services", []panel{
		number{frame{"Declassified", "Messages whose label a policy lowered.", 4},
			decisions("declassified", wholeRange, ""), "purple"},
		listing{frame{"Who declassified", "The audit log has the reason for each.", 12},
			flows("declassified"), []string{"sender", "receiver", "subject", "label", "action", "namespace"},
			"count"},
		listing{frame{"Raised services", "Services that were handed data above what they hold. " +
			"A floating one now sends everything at this label.", 8},
			raised, []string{"service", "label", "namespace"}, "rank"},
	}}
}

func futuresRow() row {
	return row{"Futures", []panel{
		bars{frame{"Futures by outcome", "'kept' is a blocked reply that was saved as a future.", 10},
			query{events(chosen("sluice_futures_total"), oneBar, "outcome"), "{{outcome}}"}},
		lines{frame{"Gets waiting", "Reads of futures that are not resolved yet.", 7}, "short",
			[]query{{"sum by (service) (" + chosen("sluice_futures_pending") + ")", "{{service}}"}}},
		lines{frame{"Wait for a future", "From a get to its answer.", 7}, "s", quantiles("sluice_future_wait_seconds")},
	}}
}

func healthRow() row {
	hits, misses := perSecond(chosen("sluice_policy_cache_hits_total"), ""), perSecond(chosen("sluice_policy_cache_misses_total"), "")
	return row{"Health", []panel{
		number{frame{"Cut off from the bus", "Sidecars that cannot reach NATS now.", 6},
			"sum(1 - " + chosen("sluice_upstream_up") + ")", "red"},
		number{frame{"On a stale policy", "Sidecars whose last reload failed. They keep the policy that they had.", 6},
			"sum(1 - " + chosen("sluice_policy_last_reload_successful") + ")", "red"},
		number{frame{"Audit records dropped", "Records that the audit log could not take, for all services.", 6},
			events(inNamespace("sluice_audit_dropped_total"), wholeRange, ""), "red"},
		number{frame{"Marks not saved", "Deliveries withheld because the high-water mark could not be written.", 6},
			events(chosen("sluice_mark_save_failures_total"), wholeRange, ""), "red"},

		lines{frame{"Decisions", "A message is decided once at its sender and once at each receiver.", 8}, "ops",
			[]query{{perSecond(chosen("sluice_decisions_total"), "verdict"), "{{verdict}}"}}},
		lines{frame{"Policy evaluation time", "Decisions that the cache could not answer.", 8}, "s",
			quantiles("sluice_policy_evaluation_seconds")},
		lines{frame{"Decisions from the cache", "A policy that reads payloads or the clock lowers this.", 8}, "percentunit",
			[]query{{fmt.Sprintf("%[1]s / (%[1]s + %[2]s)", hits, misses), "hits"}}},

		lines{frame{"Connections", "Open connections of each service.", 8}, "short",
			[]query{{"sum by (service) (" + chosen("sluice_connections") + ")", "{{service}}"}}},
		bars{frame{"Disconnects", "'client' is an ordinary close.", 8},
			query{events(chosen("sluice_disconnects_total"), oneBar, "reason"), "{{reason}}"}},
		bars{frame{"Failed reloads", "The sidecar's log has the cause.", 8},
			query{events(chosen("sluice_policy_reload_failures_total"), oneBar, "service"), "{{service}}"}},

		listing{frame{"Policy revisions", "Outside a rollout, a system has one.", 12},
			"count by (namespace, revision) (" + chosen("sluice_policy_info") + ")",
			[]string{"revision", "namespace"}, "sidecars"},
		listing{frame{"Versions", "For all services.", 12},
			"count by (namespace, version) (" + inNamespace("sluice_build_info") + ")",
			[]string{"version", "namespace"}, "processes"},
	}}
}
