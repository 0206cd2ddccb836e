package format

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// This file makes formats from what sluice.yaml says. Equal declarations give the same pointer.

// maxWrappings is the most wrappings that one format may have.
const maxWrappings = 4

// codecs has the formats that need no .proto file.
var codecs = map[string]*Format{"json": nil, "msgpack": MessagePack, "cbor": CBOR}

// UnknownName is the error for a part of a format that is not among those that may stand there.
type UnknownName struct {
	Name  string
	Known []string
	// IsLast is set for the part that names a codec or a message.
	IsLast bool
}

func (e *UnknownName) Error() string { return fmt.Sprintf("unknown format %q", e.Name) }

// Parse reads a format such as "base64+gzip+json": wrappings, outermost first, and then a codec or a message.
func (p *Protos) Parse(text string) (*Format, error) {
	names := strings.Split(text, "+")
	var f Format
	for at, name := range names {
		name = strings.TrimSpace(name)
		which := slices.IndexFunc(wrappings, func(w *wrapping) bool { return strings.EqualFold(w.name, name) })
		inner, isCodec := codecs[strings.ToLower(name)]
		if !isCodec {
			inner = p.Find(strings.TrimPrefix(name, "."))
			isCodec = inner != nil
		}
		switch isLast := at == len(names)-1; {
		case isLast && isCodec && at == 0:
			return inner, nil
		case isLast && isCodec && inner == nil:
			f.codec = jsonCodec{}
		case isLast && isCodec:
			f.codec, f.message, f.types = inner.codec, inner.message, inner.types
		case isLast && which >= 0:
			return nil, fmt.Errorf("it does not say what the %s holds: write, for example, %s+json", name, text)
		case isLast:
			return nil, &UnknownName{name, slices.Concat(slices.Sorted(maps.Keys(codecs)), p.Names()), true}
		case which < 0 && isCodec:
			return nil, fmt.Errorf("%s must come last: write the outermost layer first, as in base64+gzip+json", name)
		case which < 0:
			return nil, &UnknownName{Name: name, Known: wrappingNames()}
		case at == maxWrappings:
			return nil, fmt.Errorf("it has more than %d wrappers: leave some out", maxWrappings)
		default:
			f.wrappings = append(f.wrappings, wrappings[which])
		}
	}
	return intern(&p.spelled, f.String(), &f), nil
}

// Choose returns a format that is chosen for each message: by the header named by if path is nil, and
// otherwise by the field at path, counted from the object that holds the inner body. Cases maps each value to
// a format. Without cases, the value must be the name of a protobuf message.
func (p *Protos) Choose(by string, path *Path, cases map[string]*Format) *Format {
	key := fmt.Sprintf("by %q", by)
	if path == nil {
		key = fmt.Sprintf("by header %q", strings.ToLower(by))
	}
	for _, value := range slices.Sorted(maps.Keys(cases)) {
		key += fmt.Sprintf(" %q %s", value, cases[value])
	}
	return intern(&p.spelled, key, &Format{choice: newChoice(by, path, cases, &p.catalog)})
}

// InnerField is a field that holds a body of its own.
type InnerField struct {
	// Name is Path as it was written.
	Name   string
	Path   *Path
	Format *Format
}

// By returns the path, from the root, of the field that chooses the format, or "".
func (field InnerField) By() string {
	c := field.Format.choiceOf()
	if c == nil || c.path == nil {
		return ""
	}
	var path strings.Builder
	for _, key := range field.Path.Keys[:len(field.Path.Keys)-1] {
		if key.IsQuoted {
			key.Text = strconv.Quote(key.Text)
		}
		path.WriteString(key.Text + ".")
	}
	return path.String() + c.by
}

// Inside is the inner fields that one entry of sluice.yaml declares. The nil pointer has none.
type Inside struct {
	fields []InnerField
	// onto maps a *Format to the *Format that has these fields too.
	onto sync.Map
}

// Inside returns the set of some fields, or nil for none.
func (p *Protos) Inside(fields []InnerField) *Inside {
	if len(fields) == 0 {
		return nil
	}
	keys := make([]string, len(fields))
	for i, field := range fields {
		keys[i] = fmt.Sprintf("%q %p", field.Name, field.Format)
	}
	slices.Sort(keys)
	return intern(&p.insides, strings.Join(keys, " "), &Inside{fields: fields})
}

// Fields returns the fields, which must not be changed.
func (in *Inside) Fields() []InnerField {
	if in == nil {
		return nil
	}
	return in.fields
}

// Onto returns f with these inner fields too. Where two paths lead to one value, a path without a wildcard
// wins, and then one that f has already. It gives the same pointer each time, and is safe for concurrent use.
func (in *Inside) Onto(f *Format) *Format {
	if in == nil {
		return f
	}
	if known, ok := in.onto.Load(f); ok {
		return known.(*Format)
	}
	joined := Format{codec: jsonCodec{}}
	if f != nil {
		joined = *f
	}
	fresh := slices.DeleteFunc(slices.Clone(in.fields), func(field InnerField) bool {
		return slices.ContainsFunc(joined.inside, func(had InnerField) bool { return had.Name == field.Name })
	})
	if len(fresh) == 0 {
		return f
	}
	joined.inside = slices.Concat(joined.inside, fresh)
	rank := map[bool]int{true: 1}
	slices.SortStableFunc(joined.inside, func(a, b InnerField) int {
		return cmp.Compare(rank[a.Path.HasWildcard()], rank[b.Path.HasWildcard()])
	})
	known, _ := in.onto.LoadOrStore(f, &joined)
	return known.(*Format)
}

func intern[T any](known *map[string]*T, key string, fresh *T) *T {
	if *known == nil {
		*known = map[string]*T{}
	}
	if (*known)[key] == nil {
		(*known)[key] = fresh
	}
	return (*known)[key]
}
