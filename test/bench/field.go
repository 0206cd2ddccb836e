package main

import "fmt"

// record512 returns 512 bytes of JSON, with 26 keys.
func record512() []byte {
	return fmt.Appendf(nil, `%-510s"}`, `{"id":4711,"kind":"note","ward":"3b","bed":12,"urgent":false,"created":"2030-01-07T08:00:00Z","by":"night shift",`+
		`"patient":{"id":"c0a80101-7f3e-4b1d-9c55-0242ac120002","born":1970,"allergies":["nuts","latex"],"address":{"city":"Springfield","zip":"01101"}},`+
		`"readings":[{"name":"pulse","value":72,"unit":"bpm"},{"name":"temperature","value":36.8,"unit":"C"}],"codes":["a1","b2"],"seen":true,"next":null,"version":3,`+
		`"text":"stable overnight, slept well, review in the morning`)
}

// oneField measures policy rules that read one field of the payload: a classify rule, which only the sender's sidecar
// evaluates, and a deny rule, which both do.
func oneField(r *rig) error {
	const reads = ` if input.payload.kind == "diagnosis"`
	f := floodOf(512)
	f.payload = record512()
	t := r.newTable(r.relays, r.sidecars("no rule", "", ""),
		r.sidecars("classify", "", "package sluice\nclassify contains \"high\""+reads),
		r.sidecars("deny", "", "package sluice\ndeny contains \"no\""+reads))
	t.throughput("512 B JSON, a rule reads one field of it", always(f))
	t.memory()
	return t.print()
}
