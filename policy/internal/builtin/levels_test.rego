# Tests of the level rules. They bring their own levels and tags, so they pass
# beside any sluice.yaml. Each shows a block and its nearest legal neighbour.
package sluice.levels_test

import data.sluice.flows_to
import data.sluice.label_object
import data.sluice.levels

lattice := {"levels": ["low", "high"], "rank": {"low": 0, "high": 1}, "tags": ["eu", "phi"]}

flow(action, label, clearance) := {
	"action": action,
	"service": {"name": "ward", "clearance": label_object(clearance)},
	"label": label_object(label),
	"context": label_object(label),
	"params": {},
	"unlisted": false,
	"queue": "",
}

declared(limit, ceiling) := {"declared": {"limit": label_object(limit), "ceiling": label_object(ceiling), "to": ""}}

to(name, clearance) := {"destination": {"name": name, "clearance": label_object(clearance)}}

field(label, limit) := {"params": {"name": {"label": label_object(label), "limit": label_object(limit)}}}

low_context := {"context": label_object("low")}

# verdict is "allow", or the set of rules that block the union of parts.
verdict(parts) := "allow" if {
	facts := object.union_n(parts)
	levels.allow with input as facts with data.sluice.config as lattice
} else := rules if {
	facts := object.union_n(parts)
	violations := levels.violations with input as facts with data.sluice.config as lattice
	rules := {violation.rule | some violation in violations}
}

flows(a, b) if {
	flows_to(a, b) with data.sluice.config as lattice
}

test_order_of_labels if {
	flows("low", "high")
	flows("high", {"level": "high"})
	flows("HIGH + phi", {"level": "high", "tags": ["eu", "phi"]})
	not flows("high", "low+eu+phi")
	not flows("high+phi", "high+eu")
}

test_unknown_labels_flow_nowhere if {
	not flows("?", "high+eu+phi")
	not flows("?", "?")
	not flows("low", "?")
	not flows("low+pii", "high+pii")
}

test_interface_unlisted if {
	every action in ["publish", "reply", "deliver", "subscribe", "get", "stream"] {
		verdict([flow(action, "low", "low")]) == "allow"
		verdict([flow(action, "low", "low"), {"unlisted": true}]) == {"interface"}
	}
}

test_interface_ceiling if {
	every action in ["publish", "deliver"] {
		verdict([flow(action, "high", "high+phi"), declared("high", "high")]) == "allow"
		verdict([flow(action, "high+phi", "high+phi"), declared("high", "high")]) == {"interface"}
	}
	verdict([flow("subscribe", "high", "low"), declared("low", "low")]) == "allow"
}

test_interface_context if {
	verdict([flow("publish", "high", "low"), declared("low", "high"), low_context]) == "allow"
	verdict([flow("publish", "high", "low"), declared("low", "high")]) == {"interface"}
}

test_interface_field if {
	message := [flow("publish", "high", "low"), declared("low", "high"), low_context]
	verdict(array.concat(message, [field("high", "high")])) == "allow"
	verdict(array.concat(message, [field("high", "low")])) == {"interface"}
}

test_interface_unknown_label if {
	verdict([flow("reply", "high", "low")]) == "allow"
	verdict([flow("reply", "?", "low")]) == {"interface"}
	verdict([flow("reply", "low", "low"), {"context": label_object("?")}]) == {"interface"}
}

test_destination if {
	every action in ["publish", "reply"] {
		verdict([flow(action, "high+phi", "low"), to("lab", "high+phi")]) == "allow"
		verdict([flow(action, "high+phi", "low"), to("lab", "high")]) == {"destination"}
		verdict([flow(action, "high", "high"), to("", "low")]) == {"destination"}
	}
}

test_clearance if {
	every action in ["deliver", "stream"] {
		verdict([flow(action, "high", "high")]) == "allow"
		verdict([flow(action, "high", "low")]) == {"clearance"}
		verdict([flow(action, "high+phi", "high+eu")]) == {"clearance"}
		verdict([flow(action, "?", "high+eu+phi")]) == {"clearance"}
	}
}

test_future if {
	verdict([flow("get", "high", "high")]) == "allow"
	verdict([flow("get", "high", "low")]) == {"future"}
}

test_queue if {
	group := {"queue": "workers"}
	verdict([flow("subscribe", "high", "low")]) == "allow"
	verdict([flow("subscribe", "high", "high"), group]) == "allow"
	verdict([flow("subscribe", "high", "low"), group]) == {"queue"}
	verdict([flow("subscribe", "high", "low"), group, {"declared": {"to": "lab"}}]) == {"queue"}
	verdict([flow("subscribe", "high", "low"), group, {"declared": {"to": "ward"}}]) == "allow"
}

test_partial_input_is_not_allowed if {
	every key in ["action", "label", "context", "service"] {
		verdict([object.remove(flow("deliver", "low", "low"), [key])]) != "allow"
	}
}
