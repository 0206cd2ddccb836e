package sluice_test

import data.sluice

order(tags) := {"action": "publish", "subject": "orders.created", "label": {"level": "low", "tags": tags}}

test_order_takes_its_tenants_tag if {
	labels := sluice.classify with input as order([]) with input.headers.tenant as ["acme"]
	some label in labels
	sluice.flows_to(label, data.sluice.config.services["acme-worker"].clearance)
	not sluice.flows_to(label, data.sluice.config.services["globex-worker"].clearance)
}

test_order_needs_one_tenant if {
	count(sluice.deny) == 0 with input as order(["acme"])
	count(sluice.deny) == 1 with input as order([])
	count(sluice.deny) == 1 with input as order(["acme", "globex"])
}
