package config

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/internal/profile"
	"github.com/sluice/sluice/internal/textfile"
)

// maxProfileSize bounds the file of a user's own profile. The built-in ones have a few KiB.
const maxProfileSize = 1 << 20

// Profile is what a framework needs released, read from a file of its own.
type Profile struct {
	// Name is as a service's list has it.
	Name, About string
	// Releases are for the framework's own traffic. Envelopes list the framework's fields and headers, which
	// are added to each view that the service's own releases make.
	Releases, Envelopes []*Release
	// Redelivers is set if a handler whose publish fails is given its input again.
	Redelivers bool
	Learn      LearnHints
}

// LearnHints is what a profile tells "sluice learn" and "sluice check". It changes no verdict.
type LearnHints struct {
	// Signs are the ways to recognise a service that uses the framework. Any one is enough.
	Signs []Sign
	// Addresses are patterns whose final ">" stands for the name of an instance.
	Addresses []string
	// Calls are the fields of an envelope that name a call or an event, so that when can tell them apart.
	Calls []string
	// Requests are the patterns on which the framework sends requests without a reply subject.
	Requests []string
	// NoLists is set if publishes and subscribes would say nothing about the service.
	NoLists bool
	// Withhold lists the fields that no draft releases, with all that is below them.
	Withhold []string
}

// Sign matches a service that uses all of these subjects, and sends a message with all of these fields and
// headers.
type Sign struct{ Subjects, Fields, Headers []string }

// NamedFiles lists the files, besides its own, that the system was read from, or would be if they were there.
func (s *System) NamedFiles() []string {
	return slices.Concat(s.Protos, s.absentProtos, s.ProfileFiles)
}

// BuiltinProfile returns the built-in profile with the given name.
func BuiltinProfile(name string) (*Profile, error) {
	text, err := profile.Text(name)
	if err != nil {
		return nil, err
	}
	r := &reader{system: &System{}, reported: map[Fault]bool{}}
	if loaded := r.parseProfile(name, name, text); len(r.faults) == 0 {
		return loaded, nil
	}
	return nil, r.faults
}

// BuiltinProfiles returns all the built-in profiles, which must not be changed.
func BuiltinProfiles() []*Profile { return slices.Clone(builtinProfiles()) }

var builtinProfiles = sync.OnceValue(func() (all []*Profile) {
	for _, name := range profile.Names() {
		loaded, err := BuiltinProfile(name)
		if err != nil {
			panic(err) // they are part of the program, and a test loads each
		}
		all = append(all, loaded)
	}
	return all
})

// applyProfiles adds the releases and envelopes of a service's profiles to its own.
//
// An envelope never makes a view by itself. If it did, it would still apply when a value does not fit the
// shapes of the user's release, and pass on a reply that says "success" with its data gone.
func (s *Service) applyProfiles() {
	for _, p := range s.Profiles {
		s.Releases, s.Envelopes = s.appendFrom(p, s.Releases, p.Releases), s.appendFrom(p, s.Envelopes, p.Envelopes)
	}
}

func (s *Service) appendFrom(p *Profile, own, added []*Release) []*Release {
	for _, release := range added {
		copied := *release
		copied.Line, copied.Origin = s.Line, "profile "+p.Name
		own = append(own, &copied)
	}
	return own
}

// serviceProfiles reads a service's list. Each profile is loaded once for the whole file.
func (r *reader) serviceProfiles(node *yaml.Node, what string) (profiles []*Profile) {
	r.list(node, what, func(name string, line int) {
		loaded := r.profiles[name]
		if loaded == nil {
			file, text, err := r.profileText(name)
			if err != nil {
				r.fault(line, "%s: %v", what, err)
				return
			}
			if r.profiles == nil {
				r.profiles = map[string]*Profile{}
			}
			loaded = r.parseProfile(name, file, text)
			r.profiles[name] = loaded
			r.system.ProfileDigest = fmt.Sprintf("%x", sha256.Sum256(append([]byte(r.system.ProfileDigest), text...)))
		}
		if !slices.Contains(profiles, loaded) {
			profiles = append(profiles, loaded)
		}
	})
	return profiles
}

func (r *reader) profileText(name string) (file string, text []byte, err error) {
	if !profile.IsPath(name) {
		if text, err = profile.Text(name); err != nil {
			err = fmt.Errorf("%w; for a file of your own, write its path, as in ./%s.yaml", err, name)
		}
		return "profile " + name, text, err
	}
	file = r.besideFile(name)
	r.system.ProfileFiles = append(r.system.ProfileFiles, file)
	if text, err = textfile.ReadAtMost(file, maxProfileSize); errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: a profile's path is relative to this file", err)
	} else if err != nil {
		err = fmt.Errorf("profile %q: %w", name, err)
	}
	return file, text, err
}

// parseProfile reports faults under the profile's own file and lines.
func (r *reader) parseProfile(name, file string, text []byte) *Profile {
	p, own := &Profile{Name: name}, &reader{system: &System{File: file, Lattice: r.system.Lattice}, reported: r.reported}
	if len(bytes.TrimSpace(text)) == 0 {
		own.fault(0, "the profile is empty: 'sluice profile NAME' prints one to start from")
	} else if root := own.document(text); root != nil {
		own.fields(root, "the profile", keys{
			"about":      func(value *yaml.Node) { p.About, _ = own.text(value, "about") },
			"releases":   func(value *yaml.Node) { p.Releases = own.releases(value, "releases") },
			"envelopes":  func(value *yaml.Node) { p.Envelopes = own.releases(value, "envelopes") },
			"redelivers": func(value *yaml.Node) { p.Redelivers = own.boolean(value, "redelivers") },
			"learn":      func(value *yaml.Node) { p.Learn = own.learnHints(value) },
		})
	}
	for _, envelope := range p.Envelopes {
		if !envelope.To.IsLowest() || envelope.Body != nil || len(envelope.Except) > 0 || envelope.Strict {
			own.fault(envelope.Line, "an envelope has no to, body, except or strict: it takes those of the release whose view it is added to")
		}
	}
	r.faults = append(r.faults, own.faults...)
	return p
}

func (r *reader) learnHints(node *yaml.Node) (hints LearnHints) {
	r.fields(node, "learn", keys{
		"addresses": func(value *yaml.Node) { hints.Addresses = r.releasedPatterns(value, "addresses") },
		"calls":     func(value *yaml.Node) { hints.Calls = r.names(value, "calls") },
		"requests":  func(value *yaml.Node) { hints.Requests = r.releasedPatterns(value, "requests") },
		"lists":     func(value *yaml.Node) { hints.NoLists = !r.boolean(value, "lists") },
		"withhold":  func(value *yaml.Node) { hints.Withhold = r.names(value, "withhold") },
		"signs": func(value *yaml.Node) {
			items := []*yaml.Node{r.resolve(value)}
			if items[0].Kind == yaml.SequenceNode {
				items = items[0].Content
			}
			for _, item := range items {
				hints.Signs = append(hints.Signs, r.sign(item))
			}
		},
	})
	return hints
}

func (r *reader) sign(node *yaml.Node) (sign Sign) {
	r.fields(node, "a sign", keys{
		"subjects": func(value *yaml.Node) { sign.Subjects = r.releasedPatterns(value, "subjects of a sign") },
		"fields":   func(value *yaml.Node) { sign.Fields = r.names(value, "fields of a sign") },
		"headers":  func(value *yaml.Node) { sign.Headers = r.names(value, "headers of a sign") },
	})
	if len(sign.Subjects)+len(sign.Fields)+len(sign.Headers) == 0 {
		r.fault(node.Line, "this sign fits every service: give it subjects, fields or headers")
	}
	return sign
}
