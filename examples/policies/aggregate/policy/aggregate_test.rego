package sluice_test

import data.sluice.declassify

report(payload) := {"service": {"name": "stats"}, "subject": "stats.daily", "headers": {}, "payload": payload}

test_count_is_released if {
	declassify.to == "low" with input as report({"count": 10})
}

test_anything_else_is_not[name] if {
	some name, payload in {
		"small group": {"count": 9},
		"further field": {"count": 12, "ward": "3"},
		"text": {"count": "12 with flu"},
		"fraction": {"count": 12.0417},
		"list": [12],
	}
	not declassify with input as report(payload)
}

test_headers_are_not_released if {
	not declassify with input as report({"count": 12}) with input.headers as {"ward": ["3"]}
}
