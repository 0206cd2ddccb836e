package reference

import (
	"maps"
	"slices"
)

// shrink takes parts out of a file and a message for as long as the case still fails.
func shrink(s *sending, fails func(*sending) bool) *sending {
	for skip := 0; ; {
		f, m := s.clone(), s.message
		m.Body, m.Headers = rewrite(m.Body, nil, func(_ place, value any) any { return value }), maps.Clone(m.Headers)
		cuts := cutsOf(f, m)
		if skip >= len(cuts) {
			return newSending(s.file, s.message)
		}
		cuts[skip]()
		if smaller := newSending(f, m); smaller.String() != s.String() && fails(smaller) {
			s = smaller
		} else {
			skip++
		}
	}
}

// cutsOf returns the ways to make a case smaller, in place.
func cutsOf(f *file, m message) (cuts []func()) {
	cuts = slices.Concat(itemCuts(&f.releases, 0), itemCuts(&f.rules, 0), itemCuts(&f.subjects, 1), itemCuts(&f.readers, 0), keyCuts(m.Headers))
	cuts = append(cuts, func() { f.encrypt = false }, func() { f.format = "json" })
	for i := range f.subjects {
		e := &f.subjects[i]
		cuts = slices.Concat(cuts, keyCuts(e.params[0]), keyCuts(e.params[1]), keyCuts(e.sealed[0]), keyCuts(e.sealed[1]))
		cuts = append(cuts, func() { e.view = nil }, func() { e.level[0] = low }, func() { e.level[1] = low })
	}
	for i := range f.releases {
		r := &f.releases[i]
		cuts = slices.Concat(cuts, keyCuts(r.fields), keyCuts(r.when), itemCuts(&r.except, 0), itemCuts(&r.headers, 0))
		cuts = append(cuts, func() { r.strict = false })
	}
	for values := []any{m.Body}; len(values) > 0; values = values[1:] {
		switch value := values[0].(type) {
		case object:
			for _, key := range slices.Sorted(maps.Keys(value)) {
				values = append(values, value[key])
				if key != "id" || value["id"] != m.Body.(object)["id"] {
					cuts = append(cuts, func() { delete(value, key) })
				}
			}
		case []any:
			values = append(values, value...)
		}
	}
	return cuts
}

func itemCuts[T any](list *[]T, from int) (cuts []func()) {
	for i := from; i < len(*list); i++ {
		cuts = append(cuts, func() { *list = slices.Delete(*list, i, i+1) })
	}
	return cuts
}

func keyCuts[T any](mapping map[string]T) (cuts []func()) {
	for _, key := range slices.Sorted(maps.Keys(mapping)) {
		cuts = append(cuts, func() { delete(mapping, key) })
	}
	return cuts
}

func (f *file) clone() *file {
	c := *f
	c.readers, c.subjects, c.releases, c.rules = slices.Clone(f.readers), slices.Clone(f.subjects), slices.Clone(f.releases), slices.Clone(f.rules)
	for i := range c.subjects {
		for side := range 2 {
			e := &c.subjects[i]
			e.params[side], e.sealed[side] = maps.Clone(e.params[side]), maps.Clone(e.sealed[side])
		}
	}
	for i := range c.releases {
		r := &c.releases[i]
		r.fields, r.when, r.except, r.headers = maps.Clone(r.fields), maps.Clone(r.when), slices.Clone(r.except), slices.Clone(r.headers)
	}
	return &c
}
