package subject

import "slices"

// Index finds the values whose patterns match a subject or overlap a pattern.
// The zero value is empty. Reads may be concurrent with each other only.
type Index[V comparable] struct {
	literal map[string]*Index[V]
	star    *Index[V]
	here    []V // patterns that end at this node
	below   []V // patterns that end in ">" after this node
}

// Add files value under pattern, which must pass [Check].
func (x *Index[V]) Add(pattern string, value V) {
	token, rest, more := cut(pattern)
	if token == ">" {
		x.below = append(x.below, value)
		return
	}
	next := x.child(token)
	if next == nil {
		next = &Index[V]{}
		switch {
		case token == "*":
			x.star = next
		case x.literal == nil:
			x.literal = map[string]*Index[V]{token: next}
		default:
			x.literal[token] = next
		}
	}
	if more {
		next.Add(rest, value)
	} else {
		next.here = append(next.here, value)
	}
}

// Remove undoes [Index.Add].
func (x *Index[V]) Remove(pattern string, value V) {
	isValue := func(v V) bool { return v == value }
	token, rest, more := cut(pattern)
	if token == ">" {
		x.below = slices.DeleteFunc(x.below, isValue)
		return
	}
	next := x.child(token)
	if next == nil {
		return
	}
	if more {
		next.Remove(rest, value)
	} else {
		next.here = slices.DeleteFunc(next.here, isValue)
	}
	if len(next.literal)+len(next.here)+len(next.below) > 0 || next.star != nil {
		return
	}
	if token == "*" {
		x.star = nil
	} else {
		delete(x.literal, token)
	}
}

func (x *Index[V]) child(token string) *Index[V] {
	if token == "*" {
		return x.star
	}
	return x.literal[token]
}

// AppendMatches appends the values whose patterns match subject, the most
// specific first. It allocates only to grow found.
func (x *Index[V]) AppendMatches(found []V, subject []byte) []V {
	token, rest, more := cut(subject)
	for _, next := range [2]*Index[V]{x.literal[string(token)], x.star} {
		switch {
		case next == nil:
		case more:
			found = next.AppendMatches(found, rest)
		default:
			found = append(found, next.here...)
		}
	}
	return append(found, x.below...)
}

// AppendOverlaps appends the values whose patterns share a subject with
// pattern, in no fixed order.
func (x *Index[V]) AppendOverlaps(found []V, pattern string) []V {
	found = append(found, x.below...)
	token, rest, more := cut(pattern)
	visit := func(next *Index[V]) {
		switch {
		case next == nil:
		case token == ">":
			found = next.AppendOverlaps(append(found, next.here...), token)
		case more:
			found = next.AppendOverlaps(found, rest)
		default:
			found = append(found, next.here...)
		}
	}
	visit(x.star)
	if token != "*" && token != ">" {
		visit(x.literal[token])
		return found
	}
	for _, next := range x.literal {
		visit(next)
	}
	return found
}
