package reference

import (
	"maps"
	"slices"
	"strings"
)

// treatment is what a view does with one value. Those that tell more come later.
type treatment int

const (
	leftOut treatment = iota
	blanked
	hidden
	sealed
	kept
)

// selection has the treatment of the value at each place. Selections add up by taking the greater.
type selection map[string]treatment

func (s selection) raise(at place, to treatment) { s[at.id()] = max(s[at.id()], to) }

// grant is a release that matches the message, with what it selects. That is nil if a value does not fit its shape.
type grant struct {
	release
	// number tells the releases apart.
	number int
	selection
}

// findGrants lists the releases for the subject whose when is met.
func (s *sending) findGrants() {
	for number, r := range s.releases {
		isMet := r.isReply == s.isReply && matches(parts(r.pattern), parts(s.subject))
		named := maps.Clone(r.fields)
		maps.DeleteFunc(named, func(path, _ string) bool { return slices.ContainsFunc(parts(path), isWildcard) })
		staysLow := len(named) == len(r.fields) || slices.ContainsFunc(slices.Collect(maps.Values(named)), func(shape string) bool { return !conceals(shape) })
		r.fields = maps.Clone(r.fields)
		for key, wanted := range r.when {
			isMet, r.fields[key], named[key] = isMet && s.Body.(object)[key] == wanted, "any", "any"
		}
		// No view of a message is below its subject's level. For replies that holds of wildcards, against a narrower subject.
		floor := low
		for _, e := range s.entries() {
			if !s.isReply || !covers(e.pattern, r.pattern) && len(named) < len(r.fields) {
				floor = floor.join(e.level[0]).join(e.level[s.side()])
			}
		}
		if byName := r; isMet && s.isReply && staysLow && !floor.flowsTo(r.to) {
			byName.fields = named
			s.grants = append(s.grants, &grant{byName, number, selection{}})
		}
		if r.to = r.to.join(floor); isMet {
			s.grants = append(s.grants, &grant{r, number, selection{}})
		}
	}
	for _, g := range s.grants {
		if !s.follow(g, slices.SortedFunc(maps.Keys(g.fields), precedence), s.Body, nil) {
			g.selection, s.met["a misfit"] = nil, true
			continue
		}
		s.addSealed(g)
	}
}

// follow selects what some paths of a release give of a value. It reports false for a value that does not fit.
func (s *sending) follow(g *grant, paths []string, value any, at place) (fit bool) {
	keys := at.keys()
	paths = slices.DeleteFunc(slices.Clone(paths), func(path string) bool {
		return !matches(parts(path), keys) && !leadsBelow(parts(path), keys) || s.stops(g, parts(path), at)
	})
	// What a release conceals is kept from its own wildcards too, where it is spelled in another way.
	isExact := func(path string) bool { return conceals(g.fields[path]) && matches(parts(path), keys) }
	if len(at) > 0 && !isIndex(at[len(at)-1]) && !slices.ContainsFunc(paths, isExact) && s.isProtected(at, func(other *grant) bool { return other.number == g.number }) {
		paths = slices.DeleteFunc(paths, func(path string) bool { return !names(parts(path), keys) })
	}
	shape, moreSpecific := "", paths
	if first := slices.IndexFunc(paths, func(path string) bool { return matches(parts(path), keys) }); first >= 0 {
		shape = g.fields[paths[first]]
		moreSpecific = slices.DeleteFunc(slices.Clone(paths), func(path string) bool {
			return !leadsBelow(parts(path), keys) || precedence(path, paths[first]) > 0 && !strings.HasPrefix(path, paths[first]+".")
		})
	}
	isNamed := len(at) == 0 || isIndex(at[len(at)-1]) || slices.ContainsFunc(paths, func(path string) bool { return names(parts(path), keys) })
	_, isObject := value.(object)
	_, isArray := value.([]any)
	isScalar := !isObject && !isArray || s.isClear(value, at)
	switch {
	case len(paths) == 0 && len(keys) > 0, isScalar && shape == "" && (value != nil || !isNamed):
		return true
	case conceals(shape) && value != nil && (isScalar || len(moreSpecific) == 0):
		g.raise(at, map[string]treatment{"hidden": hidden, "blank": blanked}[shape])
		return true
	case s.isClear(value, at):
		g.raise(at, sealed)
		return true
	case isScalar:
		g.raise(at, kept)
		return s.secretAt(at) != "" || fits(shape, value)
	case isObject && shape != "" && shape != "any" && len(moreSpecific) == 0:
		return false
	case conceals(shape) || isObject && shape != "" && shape != "any":
		paths = moreSpecific
	}
	if isObject && len(keys) > 0 && !slices.ContainsFunc(paths, func(path string) bool { return leadsBelow(parts(path), keys) }) {
		return true // an object in place of a scalar
	}
	// What lies on the way stays even if empty, but a key that only * matches needs something in it.
	stays := isNamed || isArray && shape != "" || slices.ContainsFunc(paths, func(path string) bool { return strings.HasSuffix(path, ">") })
	fit = true
	for key, child := range children(value) {
		fit = s.follow(g, paths, child, at.then(key)) && fit
		stays = stays || g.selection[at.then(key).id()] != leftOut
	}
	if stays {
		g.raise(at, kept)
	}
	return fit
}

// stops reports whether a protection keeps a path from a place. Only naming its key gets past one.
func (s *sending) stops(g *grant, path []string, at place) bool {
	if len(at) == 0 || isIndex(at[len(at)-1]) {
		return false
	}
	return isExcepted(g.release, at) || !names(path, at.keys()) && (!s.paramAt(at).flowsTo(g.to) || s.isProtected(at, func(other *grant) bool {
		return other.number != g.number && g.to.flowsTo(other.to)
	}))
}

// isProtected reports whether one of some releases excepts, hides or blanks the value at a place.
func (s *sending) isProtected(at place, counts func(*grant) bool) bool {
	return slices.ContainsFunc(s.grants, func(other *grant) bool {
		isConcealed := false
		for path, shape := range other.fields {
			isConcealed = isConcealed || conceals(shape) && protects(parts(path), at.keys())
		}
		return counts(other) && (isConcealed || isExcepted(other.release, at))
	})
}

func isExcepted(r release, at place) bool {
	return len(at) > 0 && slices.ContainsFunc(r.except, func(name string) bool {
		return slices.ContainsFunc(parts(at[len(at)-1]), func(key string) bool { return strings.EqualFold(name, key) })
	})
}

// addSealed adds the values at sealed paths that a release does not list. Protections outrank that,
// and a key that the sealed path has a wildcard for shows only if the release shows it.
func (s *sending) addSealed(g *grant) {
	s.visitSealed(func(at place, path string, how treatment) {
		for end := range at {
			step := at[:end+1]
			isSpelledOut := isIndex(at[end]) || slices.ContainsFunc(parts(at[end]), func(key string) bool {
				return slices.ContainsFunc(parts(path), func(part string) bool { return strings.EqualFold(part, key) })
			})
			isProtected := !s.paramAt(step).flowsTo(g.to) || s.isProtected(step, func(other *grant) bool { return g.to.flowsTo(other.to) })
			if g.selection[step.id()] != kept && (isProtected || !isSpelledOut) {
				return
			}
		}
		for end := range at {
			g.raise(at[:end], kept)
		}
		g.raise(at, how)
	})
}

// rest selects all but the declared fields that are above a clearance.
func (s *sending) rest(clearance label) selection {
	selected := selection{}
	visit(s.Body, nil, func(at place, _ any) {
		if len(at) == 0 || selected[at[:len(at)-1].id()] == kept && s.paramAt(at).flowsTo(clearance) {
			selected.raise(at, kept)
		}
	})
	s.visitSealed(func(at place, _ string, how treatment) {
		for end := range at {
			if how == sealed && s.isProtected(at[:end+1], func(*grant) bool { return true }) {
				how = leftOut
			}
		}
		selected[at.id()] = min(selected[at.id()], how)
	})
	return selected
}

// viewAt returns the view for a clearance, if it has one. A spoiled view leaves the message without any.
func (s *sending) viewAt(clearance label) (view face, exists, isSpoiled bool) {
	selected, headers := selection{}, []string{}
	add := func(l label, some selection, names []string) {
		view.label, exists, headers = view.label.join(l), true, append(headers, names...)
		for id, how := range some {
			selected[id] = max(selected[id], how)
		}
	}
	if rest, ok := s.restLabel(clearance); ok {
		add(rest, s.rest(clearance), slices.Collect(maps.Keys(s.Headers)))
	}
	for _, g := range s.grants {
		if g.selection != nil && g.to.flowsTo(clearance) && g.to.flowsTo(s.limit) {
			add(g.to, g.selection, g.headers)
		}
	}
	if !exists {
		return view, false, false
	}
	view.Body, view.Headers = s.write(selected, s.Body, nil), map[string]string{}
	for name, value := range s.Headers {
		if secret := s.sealed["header:"+name]; secret != "" {
			view.Headers[name], isSpoiled = someSealedText, !s.canSeal(secret, value)
		} else if slices.Contains(headers, name) {
			view.Headers[name] = value
		}
	}
	visit(view.Body, nil, func(_ place, value any) {
		if text, ok := value.(sealedValue); ok && !s.canSeal(text.secret, text.value) {
			isSpoiled = true
		}
	})
	if slices.ContainsFunc(s.grants, func(g *grant) bool { return g.strict }) && s.losesUnforeseen(selected, s.Body, nil) {
		isSpoiled, s.met["a strict refusal"] = true, true
	}
	return view, true, isSpoiled
}

// restLabel returns the label of the message less its declared fields above a clearance, if it may go out so.
// To leave out a field under params, the subject must promise a view.
func (s *sending) restLabel(clearance label) (rest label, ok bool) {
	rest, ok = s.context(), s.context().flowsTo(clearance) && s.context().flowsTo(s.limit)
	var walk func(value any, at place)
	walk = func(value any, at place) {
		if !s.paramAt(at).flowsTo(clearance) {
			ok = ok && (s.isReply || s.promise != nil)
			return
		}
		rest = rest.join(s.paramAt(at))
		for key, child := range children(value) {
			walk(child, at.then(key))
		}
	}
	walk(s.Body, nil)
	return rest, ok
}

// losesUnforeseen reports whether a view lacks something that is not listed, sealed, declared or under except.
func (s *sending) losesUnforeseen(selected selection, value any, at place) bool {
	listed := leftOut
	for _, g := range s.grants {
		listed = max(listed, g.selection[at.id()])
	}
	switch how := selected[at.id()]; {
	case how == kept:
	case how != leftOut, s.secretAt(at) != "", s.paramAt(at) != low, s.isProtected(at, func(*grant) bool { return true }), listed != leftOut && listed != kept:
		return false
	case len(children(value)) == 0:
		return listed == leftOut
	}
	for key, child := range children(value) {
		if s.losesUnforeseen(selected, child, at.then(key)) {
			return true
		}
	}
	return false
}

// write returns what a selection leaves of a value, or leftOut.
func (s *sending) write(selected selection, value any, at place) any {
	_, isText := value.(string)
	switch how := selected[at.id()]; {
	case how == leftOut, how == hidden && s.format == protobuf && !isText:
		return leftOut
	case how == hidden:
		return "[withheld]"
	case how == blanked:
		return zeroOf(value)
	case how == sealed:
		return sealedValue{s.secretAt(at), value}
	}
	switch value := value.(type) {
	case object:
		fields := object{}
		for key, child := range value {
			fields[key] = s.write(selected, child, at.then(key))
		}
		maps.DeleteFunc(fields, func(_ string, child any) bool { return child == leftOut })
		return fields
	case []any:
		items := []any{}
		for i, item := range value {
			items = append(items, s.write(selected, item, at.then(index(i))))
		}
		return slices.DeleteFunc(items, func(item any) bool { return item == leftOut })
	}
	return value
}

func (s *sending) canSeal(secret string, value any) bool {
	_, isText := value.(string)
	_, isNumber := value.(float64)
	can := secrets[secret].flowsTo(s.sender.clearance) && (isText || isNumber && s.format != protobuf)
	s.met["a value that cannot be sealed"] = s.met["a value that cannot be sealed"] || !can
	return can
}
