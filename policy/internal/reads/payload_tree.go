package reads

import (
	"sync"

	"github.com/sluice/sluice/internal/format"
)

var trees = sync.Pool{New: func() any { return new(format.Tree) }}

// findInTree is findInJSON for value i of another format, as treeReader shows it.
// It returns the number of values that treeReader counts there, or one beyond the limit.
func findInTree(tree *format.Tree, i int, at *place, values *[MaxPlaces]found) (count int) {
	if at != nil {
		values[at.number] = foundIn(tree, i)
	}
	count = 1
	for child := i + 1; child < tree.End(i) && count <= MaxPayloadValues; child = tree.End(child) {
		if tree.Kind(i) != format.Object {
			count += findInTree(tree, child, nil, nil)
			continue
		}
		key := tree.Key(child)
		below := findInTree(tree, child, replace(at.child(key), values), values)
		if other, _ := tree.JSONName(child); other != "" && other != string(key) {
			if twin := at.child([]byte(other)); twin != nil {
				findInTree(tree, child, replace(twin, values), values)
			}
			below *= 2
		}
		count += below
	}
	return min(count, MaxPayloadValues+1)
}

// replace forgets what was found below a place. One field's name may be another's second name, and the last wins.
func replace(at *place, values *[MaxPlaces]found) *place {
	if at != nil {
		for _, child := range at.children {
			values[replace(child, values).number] = found{}
		}
	}
	return at
}

func foundIn(tree *format.Tree, i int) found {
	text := tree.Text(i)
	if text == nil {
		text = []byte{}
	}
	switch tree.Kind(i) {
	case format.Null:
		return found{kind: 'n', text: []byte{}}
	case format.Boolean:
		return found{kind: text[0], text: text}
	case format.Number:
		if len(text) > 0 && number(text, 0) == len(text) {
			return found{kind: '0', text: text}
		}
		return found{kind: '?', spelled: true, text: text} // shown as text, if it is NaN or an infinity
	case format.Text:
		return found{kind: '"', text: text}
	case format.Bytes:
		return found{kind: '"', spelled: true, text: text}
	case format.Array:
		return found{kind: '['}
	case format.Object:
		return found{kind: '{'}
	}
	return found{kind: '?'}
}
