package sluice_test

import data.sluice.classify

ticket(payload) := {"action": "publish", "subject": "tickets.new", "payload": payload}

test_plain_ticket_stays_low if {
	count(classify) == 0 with input as ticket({"text": "the printer is jammed"})
}

test_nested_field_raises if {
	classify == {"high+pii"} with input as ticket({"people": [{"IBAN": "x"}]})
}

test_address_in_text_raises if {
	classify == {"high+pii"} with input as ticket({"text": "write to me@example.com"})
}

test_body_that_is_not_json_raises if {
	classify == {"high+pii"} with input as {"action": "publish", "subject": "tickets.new"}
}
