package fields

import (
	"github.com/tidwall/gjson"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// Covers reports whether every field of body may carry label. Where Declared errs
// towards holding a field, this errs against: a key must be spelled as declared.
func Covers(terms *config.Terms, body []byte, label labels.Label) bool {
	if len(body) == 0 || label.FlowsTo(terms.Limit) {
		return true
	}
	// The walk comes first, as it bounds the depth that the validator recurses to.
	if !new(Finder).walk(body, nil, new(labels.Label)) || !gjson.ValidBytes(body) {
		return false
	}
	return covers(terms, gjson.ParseBytes(body), "", label)
}

func covers(terms *config.Terms, value gjson.Result, path string, label labels.Label) bool {
	if path != "" && label.FlowsTo(terms.FieldLimit(path[1:])) {
		return true
	}
	// An empty object or array under a name is a value like any other.
	covered := path == ""
	if value.IsObject() || value.IsArray() {
		value.ForEach(func(key, member gjson.Result) bool {
			inner := path
			if value.IsObject() {
				inner += "." + key.Str
			}
			covered = covers(terms, member, inner, label)
			return covered
		})
	}
	return covered
}
