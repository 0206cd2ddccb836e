package format

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// choice is a format that depends on a header, or on a field beside the one that it is for.
type choice struct {
	// by is a path, or a header's name if path is nil.
	by   string
	path *Path
	// cases gives the format for each value. If it is nil, the value is a name in messages.
	cases    map[string]*Format
	messages *catalog

	errMissing, errAmbiguous, errNoCase error
}

func newChoice(by string, path *Path, cases map[string]*Format, messages *catalog) *choice {
	c, what, known := &choice{by: by, path: path, cases: cases, messages: messages}, "the field "+by, "its cases"
	if path == nil {
		what = "the header " + by
	}
	if cases == nil {
		known = "the messages in protos"
	}
	c.errMissing = Error(fmt.Sprintf("has no format, as %s is missing", what))
	c.errAmbiguous = Error(fmt.Sprintf("has no format, as %s has two values", what))
	c.errNoCase = Error(fmt.Sprintf("has no format, as %s names none of %s", what, known))
	return c
}

// chosen is the outcome of a choice. by is the index of the value that decided it, or 0 for a header or a
// default.
type chosen struct {
	format *Format
	by     int
	err    error
}

// choiceAt is a choice for the fields of one object.
type choiceAt struct {
	choice *choice
	object int
}

func (c *choice) pick(value []byte) chosen {
	if c.cases != nil {
		if f, ok := c.cases[string(value)]; ok {
			return chosen{format: f}
		}
	} else if f := c.messages.find(bytes.TrimPrefix(value, []byte("."))); f != nil {
		return chosen{format: f}
	}
	return chosen{err: c.errNoCase}
}

// byHeader returns the format that the header names. It refuses two lines of that name, in any letter case,
// with different values, since clients differ in which they take.
func (c *choice) byHeader(lines []byte) chosen {
	var found []byte
	isFound := false
	for line := range bytes.Lines(lines) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimRight(name, " \t"); len(name) != len(c.by) || !equalFold(name, c.by) {
			continue
		}
		if value = bytes.Trim(value, " \t\r\n"); isFound && !bytes.Equal(value, found) {
			return chosen{err: c.errAmbiguous}
		}
		found, isFound = value, true
	}
	if !isFound {
		return chosen{err: c.errMissing}
	}
	return c.pick(found)
}

// choose makes a choice for a field of the given object. It remembers the outcome, as one object may have very many such fields.
func (t *Tree) choose(c *choice, object int, header []byte) chosen {
	n, key := t.nest, choiceAt{c, object}
	if c.path == nil {
		key.object = 0
	}
	found, ok := n.chosen[key]
	if ok {
		return found
	}
	if c.path == nil {
		found = c.byHeader(header)
	} else {
		found = c.byField(t, object, c.path.Keys)
	}
	if n.chosen == nil || len(n.chosen) >= keptNodes {
		n.chosen = map[choiceAt]chosen{}
	}
	n.chosen[key] = found
	return found
}

// byField follows keys from value i. It refuses a key that is there in two spellings, since decoders differ in which they take.
func (c *choice) byField(t *Tree, i int, keys []Key) (found chosen) {
	if len(keys) == 0 {
		if !t.Kind(i).IsScalar() {
			return chosen{err: c.errNoCase}
		}
		var room [11]byte
		found = c.pick(t.Text(i))
		if number, isEnum := t.EnumNumber(i); isEnum && found.err != nil {
			found = c.pick(strconv.AppendInt(room[:0], int64(number), 10))
		}
		found.by = i
		return found
	}
	member, alike := 0, 0
	for child := i + 1; child < t.End(i) && t.Kind(i) == Object; child = t.End(child) {
		jsonName, isUnique := t.JSONName(child)
		if isNamed := string(t.Key(child)) == keys[0].Text || isUnique && jsonName == keys[0].Text; isNamed {
			member, alike = child, alike+1
		} else if jsonName == "" && equalFold(t.Key(child), keys[0].Text) {
			alike++
		}
	}
	switch {
	case alike > 1:
		return chosen{err: c.errAmbiguous}
	case member != 0:
		return c.byField(t, member, keys[1:])
	}
	kind, text, ok := t.Default(i, keys[0].Text)
	if !ok || len(keys) > 1 {
		return chosen{err: c.errMissing}
	}
	if found = c.pick([]byte(text)); found.err != nil && kind == Text && text != "" { // an enum, whose default is 0
		return c.pick([]byte("0"))
	}
	return found
}

// Chooser is a field or a header that chose the format of a body. A receiver needs it to read that body. Its
// value is always one that sluice.yaml or a .proto file spells out, so it holds no other data.
type Chooser struct {
	// For is the root of an inner body that has the chosen format, or the member beside its place that leads to
	// Node. It is 0 where every view needs the chooser.
	For int
	// Node is the field that chose, or 0 if Header is the name of a header that did.
	Node   int
	Header string
}

// Choosers returns the fields and headers that chose the format of the body, or of a body inside it. They are
// sorted by Node.
func (t *Tree) Choosers() []Chooser { return t.choosers }

// findChoosers adds those of the inner bodies. A choice counts even if its inner
// body is absent, as protobuf leaves out the bytes of an empty message.
func (t *Tree) findChoosers(fields []InnerField, header []byte) {
	clear(t.nest.chosen)
	for _, field := range fields {
		if c := field.Format.choiceOf(); c != nil && c.path != nil {
			t.findChoosersBeside(field.Path, c)
		} else if c != nil && t.choose(c, 0, header).err == nil {
			t.choosers = append(t.choosers, Chooser{Header: c.by})
		}
	}
	for at := range t.nest.envelopes {
		if e := &t.nest.envelopes[at]; e.choice != nil {
			t.addChooser(e.root, e.by)
		}
	}
	slices.SortStableFunc(t.choosers, func(a, b Chooser) int { return cmp.Compare(a.Node, b.Node) })
}

// findChoosersBeside adds the choosers of all the objects in which path could end.
func (t *Tree) findChoosersBeside(path *Path, c *choice) {
	n, lastParts := t.nest, 1+strings.Count(path.Keys[len(path.Keys)-1].Text, ".")
	n.sibling = append(append(n.sibling[:0], path.parts[:len(path.parts)-lastParts]...), c.path.parts[0])
	n.finder.Reset()
	n.finder.Add(&Path{parts: n.sibling}, Generously)
	hits := n.finder.Find(t)
	for object := range t.Len() {
		for member := object + 1; member < t.End(object) && t.Kind(object) == Object; member = t.End(member) {
			at, isHit := slices.BinarySearchFunc(hits, member, func(hit Hit, i int) int { return cmp.Compare(hit.Node, i) })
			if !isHit || hits[at].Path == AnyPath {
				continue
			}
			if found := t.choose(c, object, nil); found.err == nil && object == 0 {
				t.addChooser(0, found.by)
			} else if found.err == nil {
				t.addChooser(member, found.by)
			}
		}
	}
}

func (t *Tree) addChooser(member, by int) {
	if by != 0 && t.Kind(by).IsScalar() {
		t.choosers = append(t.choosers, Chooser{For: member, Node: by})
	}
}
