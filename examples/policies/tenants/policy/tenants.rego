# Tenants share a subject. Each order takes the tag that its Tenant header
# names, and the built-in rules keep it from every other tenant's workers.
package sluice

classify contains {"level": "low", "tags": [tenant]} if {
	subject_matches("orders.>", input.subject)
	some tenant in input.headers.tenant
	tenant in data.sluice.config.tags
}

# This also withholds an order from a client without a sidecar, which nothing classified.
deny contains "an order belongs to exactly one known tenant" if {
	input.action in {"publish", "deliver"}
	subject_matches("orders.>", input.subject)
	count(input.label.tags) != 1
}
