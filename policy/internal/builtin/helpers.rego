# Functions for every policy. A label is an object, {"level": "high", "tags": ["phi"]},
# or its text, "high+phi".
# regal ignore:directory-package-mismatch
package sluice

# flows_to holds when data labelled a may go to a place labelled b. A label with
# an unknown level or tag flows nowhere, and nothing flows to it.
flows_to(a, b) if {
	from := label_object(a)
	to := label_object(b)
	data.sluice.config.rank[from.level] <= data.sluice.config.rank[to.level]
	every tag in from.tags { tag in to.tags }
	every tag in to.tags { tag in data.sluice.config.tags }
}

label_object(label) := object.union({"tags": []}, label) if is_object(label)

else := {"level": names[0], "tags": sort({tag | some i, tag in names; i > 0})} if {
	names := [trim_space(name) | some name in split(lower(label), "+")]
}

label_text(label) := concat("+", array.concat([parts.level], parts.tags)) if parts := label_object(label)

# subject_matches holds when a subscription on pattern would receive subject.
subject_matches(pattern, subject) if {
	want := split(pattern, ".")
	got := split(subject, ".")
	every i, token in want { token in {got[i], "*", ">"} }
	true in {count(want) == count(got), want[count(want) - 1] == ">"}
}
