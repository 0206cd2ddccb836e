package learn

import (
	"cmp"
	"maps"
	"slices"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
)

// addNotes says what could not be read or did not fit, and where secrets travel that no label protects.
func (d *drafter) addNotes(rehearsal *traffic.Rehearsal) {
	d.warnings = append(d.warnings, rehearsal.Unplayed...)
	unread, partial := map[string][]string{}, map[string][]string{}
	for _, c := range d.crossings {
		for _, p := range d.partsOf(c) {
			if f := d.facts[c.place(p.path)]; f != nil && f.isEncoded && c.isOpen {
				unread[c.sender] = append(unread[c.sender], cmp.Or(p.path, "the body")+" on "+c.pattern)
			}
		}
		for shape := range c.shapes {
			if shape.Partial {
				partial[c.sender] = append(partial[c.sender], c.pattern)
			}
		}
	}
	for _, sender := range slices.Sorted(maps.Keys(unread)) {
		d.warn("%s sends bytes or encoded text that cannot be read, and so is not released: %s; declare what it holds under inside and audit again, or release it yourself",
			sender, joinNames(atMost(sortedSet(unread[sender]))))
	}
	for _, sender := range slices.Sorted(maps.Keys(partial)) {
		d.warn("some messages of %s have more fields or headers than a shape holds, and the draft leaves the rest out: %s", sender, joinNames(atMost(sortedSet(partial[sender]))))
	}
	d.noteUnlabelledSecrets()
}

// noteUnlabelledSecrets warns of each service that sends text which a detector matches at the lowest label, unless that
// is a copy of protected data. Such a service may be a source of secrets that lacks holds.
func (d *drafter) noteUnlabelledSecrets() {
	matched, paths := map[string][]string{}, map[string][]string{}
	for place, f := range d.facts {
		if f.label.IsLowest() && len(f.matched) > 0 && !f.isFrameworks && d.secretAt[place] == nil && d.declaredAt(place) == nil && d.system.Reach(place.Pattern).Least(place.IsReply).IsLowest() {
			matched[place.Sender] = sortedSet(append(matched[place.Sender], f.matched...))
			paths[place.Sender] = sortedSet(append(paths[place.Sender], cmp.Or(place.Path, "a body")))
		}
	}
	for _, sender := range slices.Sorted(maps.Keys(matched)) {
		d.warn("%s sends what looks like %s, in %s, at the lowest level, where anyone may read it: if it is the source, give it holds and a clearance, and learn again",
			sender, joinNames(matched[sender]), joinNames(atMost(paths[sender])))
	}
}
