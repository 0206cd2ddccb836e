package sluice.levels_test

delivered(level, service) if {
	data.sluice.levels.allow with input as {
		"action": "deliver",
		"service": {"name": service, "clearance": data.sluice.config.services[service].clearance},
		"label": {"level": level, "tags": []},
	}
}

test_within_a_compartment if delivered("staging", "canary")

test_not_down if not delivered("production", "canary")

test_not_up if not delivered("test", "canary")
