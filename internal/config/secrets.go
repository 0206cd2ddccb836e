package config

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/suggest"
	"github.com/sluice/sluice/labels"
)

// Secret is one entry of "secrets": a kind of value that low services may carry as sealed text.
type Secret struct {
	seal.Secret
	Line int
	// Label is the least clearance that may read it.
	Label labels.Label
}

// Secret returns the secret with the given name, or nil.
func (s *System) Secret(name string) *Secret {
	if at := slices.IndexFunc(s.Secrets, func(secret *Secret) bool { return secret.Name == name }); at >= 0 {
		return s.Secrets[at]
	}
	return nil
}

// SecretNames returns the names of the secrets, in the file's order.
func (s *System) SecretNames() (names []string) {
	for _, secret := range s.Secrets {
		names = append(names, secret.Name)
	}
	return names
}

func (r *reader) secrets(node *yaml.Node) {
	for _, pair := range r.entries(node, "secrets") {
		secret := r.secret(pair)
		if at := slices.IndexFunc(r.system.Secrets, func(other *Secret) bool { return strings.EqualFold(other.Name, secret.Name) }); at >= 0 {
			twin := r.system.Secrets[at]
			r.fault(secret.Line, "secret %q differs only in case from %q on line %d: rename one", secret.Name, twin.Name, twin.Line)
		}
		r.system.Secrets = append(r.system.Secrets, secret)
	}
}

func (r *reader) secret(pair entry) *Secret {
	secret := &Secret{Secret: seal.Secret{Name: pair.key.Value}, Line: pair.key.Line}
	if !serviceName.MatchString(secret.Name) {
		r.fault(secret.Line, "%q is not a valid name for a secret: use up to 63 ASCII letters, digits, '_' or '-', starting with a letter or digit", secret.Name)
	}
	of := func(key string) string { return describe(key, "secret", secret.Name) }
	before := len(r.faults)
	r.fields(pair.value, fmt.Sprintf("secret %q", secret.Name), keys{
		"label":  func(value *yaml.Node) { secret.Label = r.label(value, of("label")) },
		"stable": func(value *yaml.Node) { secret.Stable = r.boolean(value, of("stable")) },
		"form": func(value *yaml.Node) {
			if r.oneOf(value, of("form"), "email") == "email" {
				secret.Form = seal.Email
			}
		},
	})
	if secret.Label.IsLowest() && len(r.faults) == before {
		r.fault(secret.Line, "secret %q has no label above the lowest, so every service could read it: write the clearance that is needed to read it, as in label: high", secret.Name)
	}
	return secret
}

// sealedFields reads a mapping from a path, or header:Name, to the name of a secret.
func (r *reader) sealedFields(node *yaml.Node, what string) (fields []Param) {
	for _, pair := range r.entries(node, what) {
		field, ok := r.declaredField(pair, what, "the name of a secret")
		if !ok {
			continue
		}
		if name, isHeader := cutHeaderName(field.Name); isHeader {
			field.Path, field.Header = nil, name
			if r.headerName(name, pair.key.Line, what); strings.HasPrefix(strings.ToLower(name), "nats-") || strings.EqualFold(name, "KV-Operation") {
				r.fault(pair.key.Line, "header %q in %s belongs to the server or its clients, which must read it: put the secret in a header of your own", name, what)
			}
		}
		name, ok := r.text(pair.value, fmt.Sprintf("field %q in %s", field.Name, what))
		switch field.Secret = r.system.Secret(name); {
		case field.Secret != nil:
			field.Label = field.Secret.Label
			fields = append(fields, field)
		case ok && len(r.system.Secrets) == 0:
			r.fault(pair.value.Line, "unknown secret %q in %s: declare it under the top-level key secrets, as in %[1]s: {label: high}", name, what)
		case ok:
			r.fault(pair.value.Line, "unknown secret %q in %s: %s", name, what, suggest.Hint(name, r.system.SecretNames()))
		}
	}
	return fields
}

// checkSealedFields finds a sealed field that is also declared as something else, by its own entry or by one that overlaps it.
func (r *reader) checkSealedFields() {
	var declaring subject.Index[*Subject]
	for _, entry := range r.system.Subjects {
		declaring.Add(entry.Pattern, entry)
	}
	for _, entry := range r.system.Subjects {
		if len(entry.Sealed)+len(entry.ReturnsSealed) == 0 {
			continue
		}
		for _, other := range declaring.AppendOverlaps(nil, entry.Pattern) {
			r.checkAgainst(entry, entry.Sealed, other, slices.Concat(other.Sealed, other.Params))
			r.checkAgainst(entry, entry.ReturnsSealed, other, slices.Concat(other.ReturnsSealed, other.ReturnFields))
		}
	}
}

func (r *reader) checkAgainst(entry *Subject, sealed []Param, other *Subject, declared []Param) {
	for _, field := range sealed {
		for _, rival := range declared {
			switch {
			case !field.overlaps(rival) || field.Label.IsUnknown() || rival.Label.IsUnknown():
			case rival.Secret == nil && !rival.Label.FlowsTo(field.Label):
				r.fault(entry.Line, "subject %q seals %q as %s, which is %s, but %q on line %d labels %q %s: raise the secret's label, or remove one",
					entry.Pattern, field.Name, field.Secret.Name, r.system.Lattice.Format(field.Label), other.Pattern, other.Line, rival.Name, r.system.Lattice.Format(rival.Label))
			case rival.Secret != nil && rival.Secret.Name < field.Secret.Name: // each pair comes twice
				r.fault(entry.Line, "subject %q seals %q as %s, but %q on line %d seals %q as %s: a field holds one secret, so narrow a pattern or a path",
					entry.Pattern, field.Name, field.Secret.Name, other.Pattern, other.Line, rival.Name, rival.Secret.Name)
			}
		}
	}
}

func (p Param) overlaps(other Param) bool {
	if p.Path == nil || other.Path == nil {
		return strings.EqualFold(p.Header, other.Header)
	}
	return p.Path.Overlaps(other.Path)
}
