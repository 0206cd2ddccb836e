// Package learn drafts a sluice.yaml from audit logs. It describes the traffic that
// was seen, releases the fields that look harmless, and grants nobody a higher
// clearance. The releases, and what enforcement would block, are left for a person to decide.
package learn

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// Draft is a proposed sluice.yaml.
type Draft struct {
	// YAML is the whole file, with Decisions and Warnings as comments at its top.
	YAML      string     `json:"yaml"`
	Decisions []Decision `json:"decisions"`
	Warnings  []string   `json:"warnings"`
}

// ErrNoRecords says that there was nothing to learn from.
var ErrNoRecords = errors.New("the logs hold no audit record: run each sidecar with --audit-log, and its service in audit mode")

type drafter struct {
	file string
	doc  *document
	// text and system are what doc says, as of the last step.
	text     string
	system   *config.System
	flows    []flow
	warnings []string
	// folded gives each subject its pattern. Addresses are the patterns that stand for instances.
	folded    map[string]string
	addresses map[string]bool
	// frameworks and knows are by service. Knows is the most that enforcement lets it learn.
	frameworks map[string][]*config.Profile
	knows      map[string]labels.Label
	crossings  []*crossing
}

// Draft adds what the traffic shows to base, the content of file. With a nil base it
// starts from the default levels.
func (t *Traffic) Draft(file string, base []byte) (*Draft, error) {
	if t.records == 0 {
		return nil, ErrNoRecords
	}
	d := &drafter{
		file: file, flows: slices.Collect(maps.Keys(t.flows)), warnings: append([]string{}, t.Warnings...),
		addresses: map[string]bool{}, frameworks: map[string][]*config.Profile{}, knows: map[string]labels.Label{},
	}
	if base == nil {
		base = d.blank()
	}
	var err error
	if d.system, err = config.Parse(file, base); err != nil {
		return nil, err
	}
	if d.doc, err = parseDocument(base); err != nil {
		return nil, err
	}
	if err := d.apply(d.addServices); err != nil {
		return nil, err
	}
	if err := d.recognise(); err != nil {
		return nil, err
	}
	d.relabel()
	d.foldSubjects()
	if err := d.apply(d.addProfiles, d.addLists, d.addFormats, d.addReleases, d.addSubjects); err != nil {
		return nil, err
	}
	draft := &Draft{Decisions: d.decisions(), Warnings: d.warnings}
	draft.YAML = draft.header(t.records) + withoutHeader(d.text)
	return draft, nil
}

// apply loads the document after each step, so that the next sees what it added.
func (d *drafter) apply(steps ...func()) (err error) {
	for _, step := range steps {
		step()
		if d.text, err = d.doc.encode(); err == nil {
			// The name keeps the folder that the file's paths are relative to.
			d.system, err = config.Parse(d.file+" (draft)", []byte(d.text))
		}
		if err != nil {
			return fmt.Errorf("the logs do not fit %s: %w", d.file, err)
		}
	}
	return nil
}

func (d *drafter) foldSubjects() {
	var names []string
	for _, f := range d.flows {
		names = append(names, f.subject)
	}
	d.folded = fold(names)
	d.foldAddresses()
}

// blank returns a file with the tags that the logs name. The order of levels cannot be learned.
func (d *drafter) blank() []byte {
	var tags []string
	for _, f := range d.flows {
		for _, tag := range strings.Split(strings.ToLower(f.label), "+")[1:] {
			if !slices.Contains(tags, tag) {
				if _, err := labels.New([]string{"low"}, []string{tag}); err == nil {
					tags = append(tags, tag)
				}
			}
		}
	}
	text := "version: 1\nlevels: [low, high]\n"
	if slices.Sort(tags); len(tags) > 0 {
		text += `tags: ["` + strings.Join(tags, `", "`) + "\"]\n"
	}
	return []byte(text)
}

func (d *drafter) warn(format string, args ...any) {
	d.warnings = append(d.warnings, fmt.Sprintf(format, args...))
}

func (d *drafter) byService() map[string][]flow {
	flows := map[string][]flow{}
	for _, f := range d.flows {
		flows[f.service] = append(flows[f.service], f)
	}
	return flows
}

func (d *drafter) addServices() {
	services, lowest := d.doc.root.block("services"), d.system.Lattice.Levels()[0]
	for _, name := range slices.Sorted(maps.Keys(d.byService())) {
		if d.system.Service(name) == nil {
			services.block(name).set("clearance", scalar(lowest))
			d.warn("%s is new, so it has the lowest clearance and holds nothing: set both yourself", name)
		}
	}
}
