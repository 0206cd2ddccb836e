# Other level rules altogether: levels are separate compartments. Production data
# never reaches a test service, and test data never reaches production either.
#
# This package replaces the built-in one, so it must repeat whatever it wants to keep.
package sluice.levels

import data.sluice.flows_to
import data.sluice.label_text

default allow := false

allow if count(violations) == 0

violations contains {"rule": "interface", "reason": "the subject is not in the service's lists"} if input.unlisted

# The bus's permissions rely on this one.
violations contains {"rule": "interface", "reason": "the message is above the subject's ceiling"} if {
	input.action != "subscribe"
	input.declared
	not flows_to(input.label, input.declared.ceiling)
}

violations contains {"rule": "destination", "reason": crossing(input.destination.clearance)} if {
	input.action in {"publish", "reply"}
	not belongs_in(input.destination.clearance)
}

violations contains {"rule": "clearance", "reason": crossing(input.service.clearance)} if {
	input.action in {"deliver", "stream", "get"}
	not belongs_in(input.service.clearance)
}

belongs_in(clearance) if {
	input.label.level == clearance.level
	flows_to(input.label, clearance)
}

crossing(clearance) := sprintf("%s data stays out of %s", [label_text(input.label), label_text(clearance)])
