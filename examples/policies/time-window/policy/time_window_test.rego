package sluice_test

refused(level, at) if {
	now := time.parse_rfc3339_ns(at)
	delivery := {"action": "deliver", "service": {"name": "support"}, "label": {"level": level, "tags": []}}
	count(data.sluice.deny) > 0 with input as delivery with time.now_ns as now
}

test_open_on_a_weekday if {
	not refused("high", "2030-01-07T08:00:00Z")
	not refused("high", "2030-01-07T17:59:59Z")
}

test_closed_at_night if {
	refused("high", "2030-01-07T07:59:59Z")
	refused("high", "2030-01-07T18:00:00Z")
}

test_closed_on_sunday if refused("high", "2030-01-06T12:00:00Z")

test_low_data_at_any_time if not refused("low", "2030-01-06T12:00:00Z")
