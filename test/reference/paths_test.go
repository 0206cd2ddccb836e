package reference

import (
	"slices"
	"strconv"
	"strings"
)

// place is the keys and the indexes, such as "[0]", that lead to a value.
type place []string

func index(i int) string { return "[" + strconv.Itoa(i) + "]" }

func isIndex(step string) bool { return step[0] == '[' }

func (p place) then(step string) place { return append(slices.Clip(p), step) }

func (p place) keys() []string { return slices.DeleteFunc(slices.Clone(p), isIndex) }

func (p place) id() string { return strings.Join(p, "/") }

// children returns the fields of an object, or the items of an array by their indexes.
func children(value any) object {
	all, _ := value.(object)
	if items, ok := value.([]any); ok {
		all = object{}
		for i, item := range items {
			all[index(i)] = item
		}
	}
	return all
}

// visit calls see for a value, and then for all that is inside it.
func visit(value any, at place, see func(at place, value any)) {
	see(at, value)
	for step, child := range children(value) {
		visit(child, at.then(step), see)
	}
}

func parts(path string) []string { return strings.Split(path, ".") }

func isWildcard(part string) bool { return part == "*" || part == ">" }

// matches is how a releasing path matches keys, and how a pattern matches a subject's tokens.
func matches(path, keys []string) bool {
	switch {
	case len(path) == 0 || len(keys) == 0:
		return len(path) == len(keys)
	case path[0] == ">":
		return true
	}
	return (path[0] == "*" || path[0] == keys[0]) && matches(path[1:], keys[1:])
}

// leadsBelow reports whether a releasing path goes on past these keys.
func leadsBelow(path, keys []string) bool {
	return len(path) > len(keys) && matches(path[:len(keys)], keys) || path[len(path)-1] == ">" && matches(path, keys)
}

// names reports whether a path that has reached these keys spells out the last of them.
func names(path, keys []string) bool { return len(keys) <= len(path) && !isWildcard(path[len(keys)-1]) }

// covers reports whether every subject that the narrow pattern matches is matched by the wide one.
func covers(wide, narrow string) bool {
	return matches(parts(wide), parts(narrow)) && (strings.HasSuffix(wide, ">") || !strings.HasSuffix(narrow, ">"))
}

// protects is how a protecting path matches: in any case, and also where one key has a dot in it.
func protects(path, keys []string) bool {
	if len(path) == 0 || len(keys) == 0 {
		return len(path) == len(keys)
	}
	if (isWildcard(path[0]) || strings.EqualFold(path[0], keys[0])) && protects(path[1:], keys[1:]) {
		return true
	}
	// The path may end within such a key, as "meta" does in "meta.card".
	inner := parts(keys[0])
	return len(inner) > 1 && (protects(path, append(inner, keys[1:]...)) || len(keys) == 1 && protects(path, inner[:1]))
}

// declares is protects for params and returns, which may also start afresh in any array.
func declares(path string, at place) bool {
	for start := range at {
		if (start == 0 || isIndex(at[start])) && protects(parts(path), at[start:].keys()) {
			return true
		}
	}
	return false
}

// precedence orders the paths of one release: the earlier literal key wins, and then * over >.
func precedence(a, b string) int {
	rank := func(path string) (ranks []int) {
		for _, part := range parts(path) {
			ranks = append(ranks, slices.Index([]string{"*", ">"}, part))
		}
		return ranks
	}
	return slices.Compare(rank(a), rank(b))
}
