package shape

import (
	"bytes"

	"github.com/sluice/sluice/internal/format"
)

// isKeyedByData reports whether object i is a table of records, whose keys are data even where they look like names.
func isKeyedByData(tree *format.Tree, i int) bool {
	const fewestAlike, shortestID = 3, 8
	if tree.KeysAreData(i) {
		return true
	}
	first, members, areAlike, hasID, haveOneLength, areMixed := i+1, 0, true, false, true, true
	for child := first; child < tree.End(i); child = tree.End(child) {
		if repeatsItsKey(tree, child) {
			return true
		}
		key := tree.Key(child)
		members, areAlike = members+1, areAlike && haveTheSameKeys(tree, first, child)
		hasID, haveOneLength = hasID || len(key) >= shortestID && !format.IsName(key), haveOneLength && len(key) == len(tree.Key(first))
		areMixed = areMixed && isMixed(key)
	}
	return areAlike && members >= fewestAlike && i > 0 || (hasID || areMixed) && haveOneLength
}

// isMixed reports whether a long key has both cases, and more capitals and digits than words in camel case
// do. That alone would take too many names for ids, but an object with nothing else is hardly a record.
func isMixed(key []byte) bool {
	const shortestID = 12
	small := 0
	for _, b := range key {
		if 'a' <= b && b <= 'z' {
			small++
		}
	}
	return len(key) >= shortestID && small > 0 && 4*small < 3*len(key) && !bytes.ContainsAny(key, "_-")
}

// repeatsItsKey reports whether member i is a record that is filed under its own id or user name.
func repeatsItsKey(tree *format.Tree, i int) bool {
	for child := i + 1; tree.Kind(i) == format.Object && child < tree.End(i); child = tree.End(child) {
		if tree.Kind(child) != format.Text || !bytes.Equal(tree.Text(child), tree.Key(i)) {
			continue
		}
		name := bytes.ToLower(tree.Key(child))
		for _, ending := range [...]string{"id", "username", "user_name", "login", "slug"} {
			if bytes.HasSuffix(name, []byte(ending)) {
				return true
			}
		}
	}
	return false
}

// haveTheSameKeys reports whether a and b are objects with the same keys in the same order, and at least two.
func haveTheSameKeys(tree *format.Tree, a, b int) bool {
	if tree.Kind(a) != format.Object || tree.Kind(b) != format.Object {
		return false
	}
	one, other, keys := a+1, b+1, 0
	for ; one < tree.End(a) && other < tree.End(b) && bytes.Equal(tree.Key(one), tree.Key(other)); keys++ {
		one, other = tree.End(one), tree.End(other)
	}
	return keys > 1 && one == tree.End(a) && other == tree.End(b)
}
