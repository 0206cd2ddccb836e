# The level rules. A policy that has its own package sluice.levels replaces them.
#
# A flow passes when allow is true and violations is empty. None of these rules
# reads input.subject, input.headers or input.payload, so one verdict serves
# every message with the same labels.
package sluice.levels

import data.sluice.flows_to
import data.sluice.label_text

default allow := false

allow if {
	input.action in {"publish", "reply", "deliver", "subscribe", "get", "stream"}

	# In Rego a rule whose input is missing just does not fire, so refuse an input that is incomplete.
	is_string(input.label.level)
	is_string(input.context.level)
	is_string(input.service.name)
	is_string(input.service.clearance.level)

	count(violations) == 0
}

# interface: a service may use only the subjects in its publishes and subscribes, and a message may not be
# above what its subject may carry.

violations contains {"rule": "interface", "reason": reason} if {
	input.unlisted
	reason := sprintf("%s may not use the subject: add it to that service's %s in sluice.yaml", [input.service.name, list])
}

violations contains {"rule": "interface", "reason": reason} if {
	sending
	not readable
	reason := "the message names a level or tag that is not known: correct its Sluice-* headers, or add the name to levels or tags in sluice.yaml"
}

violations contains {"rule": "interface", "reason": reason} if {
	bounded
	not flows_to(input.label, input.declared.ceiling)
	reason := above("the message", input.label, "what the subject may carry", input.declared.ceiling, "raise the subject's level or max")
}

violations contains {"rule": "interface", "reason": reason} if {
	bounded
	flows_to(input.label, input.declared.ceiling)
	not flows_to(input.context, input.declared.limit)
	reason := above("the data outside the declared fields", input.context, "what the subject allows there", input.declared.limit, "raise the subject's level or max")
}

violations contains {"rule": "interface", "reason": reason} if {
	bounded
	some param in input.params
	flows_to(input.label, input.declared.ceiling)
	not flows_to(param.label, param.limit)
	reason := above("a field", param.label, "its limit", param.limit, "raise the field in the subject's params")
}

# destination: a message leaves only for a receiver that is cleared for it.

violations contains {"rule": "destination", "reason": reason} if {
	sending
	input.destination
	not flows_to(input.label, input.destination.clearance)
	reason := above("the message", input.label, "the destination's clearance", input.destination.clearance, "")
}

# clearance: nothing reaches a service that it is not cleared for.

violations contains {"rule": "clearance", "reason": reason} if {
	input.action in {"deliver", "stream"}
	not cleared
	reason := above_clearance("the data")
}

# future: a service may read a future's value only if it is cleared for the value's label.

violations contains {"rule": "future", "reason": reason} if {
	input.action == "get"
	not cleared
	reason := above_clearance("the future")
}

# queue: a member of a queue group must be cleared for all that the group can be handed. Otherwise a message
# that is withheld from it is lost to the whole group.

violations contains {"rule": "queue", "reason": reason} if {
	input.action == "subscribe"
	input.queue != ""
	not cleared
	not answers_subject
	reason := above_clearance("what the queue group can be handed")
}

sending if input.action in {"publish", "reply"}

bounded if {
	input.action != "subscribe"
	input.declared
}

readable if {
	input.label.level in data.sluice.config.levels
	input.context.level in data.sluice.config.levels
}

cleared if flows_to(input.label, input.service.clearance)

answers_subject if input.declared.to == input.service.name

list := "publishes" if sending

else := "subscribes"

above_clearance(what) := above(
	what, input.label,
	sprintf("the clearance of %s", [input.service.name]), input.service.clearance,
	"",
)

# Violations of a clearance come without advice. The right advice depends on the sender's releases, so the
# sidecar adds it.
advice("") := ""

advice(fix) := sprintf(": to allow it, %s in sluice.yaml", [fix]) if fix != ""

above(what, label, bound_name, bound, fix) := reason if {
	label.level != "?"
	reason := sprintf("%s is %s, above %s (%s)%s", [what, label_text(label), bound_name, label_text(bound), advice(fix)])
} else := sprintf("%s has a level or tag that is not known here: give every sidecar the same levels and tags in sluice.yaml", [what])
