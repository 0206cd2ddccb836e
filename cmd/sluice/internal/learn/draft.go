// Package learn drafts a sluice.yaml from audit logs. It describes the traffic that was seen, releases
// the fields that look harmless, seals the secrets that low services pass on, and grants nobody a higher
// clearance. It rehearses the draft, and leaves what readers would lose, and what would be blocked, for a person to decide.
package learn

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/policy"
)

// Draft is a proposed sluice.yaml.
type Draft struct {
	// YAML is the whole file, with Decisions and Warnings as comments at its top.
	YAML      string     `json:"yaml"`
	Decisions []Decision `json:"decisions"`
	Warnings  []string   `json:"warnings"`
}

// drafter makes one draft, which assumes that the services reach the given marks. From drafts again until a rehearsal
// raises no mark further.
type drafter struct {
	survey *traffic.Survey
	// system is what the user wrote, with the services that only the logs name. The draft is added to doc.
	system   *config.System
	doc      *document
	marks    map[string]labels.Label
	warnings []string
	// detectors is the draft's never_release: that of the file, or else the built-in ones.
	detectors []string

	crossings []*crossing
	facts     map[traffic.Place]*facts
	// secretAt maps each place that holds a secret to that secret. sealed does the same for the places that the draft
	// seals. Its keys have no Sender, since a subject seals a field whoever sends it.
	secretAt, sealed map[traffic.Place]*secret
}

// From adds what the traffic shows to base, the content of file. With a nil base it starts from the default levels.
func From(ctx context.Context, logs *traffic.Traffic, file string, base []byte, options policy.Options) (*Draft, error) {
	if logs.Records() == 0 {
		return nil, traffic.ErrNoRecords
	}
	start := drafter{warnings: append([]string{}, logs.Warnings...), marks: map[string]labels.Label{}}
	text, err := start.begin(logs, file, base)
	if err != nil {
		return nil, err
	}
	if start.survey, err = logs.Survey(start.system); err != nil {
		return nil, err
	}
	for _, service := range start.system.Services {
		start.marks[service.Name] = service.Holds
	}
	// A draft lets high messages reach further services, which then need releases of their own.
	for {
		d := start
		drafted, rehearsal, err := d.draft(ctx, text, options)
		if err != nil {
			return nil, err
		}
		before := maps.Clone(start.marks)
		for name, mark := range rehearsal.Marks {
			start.marks[name] = start.marks[name].Join(mark)
		}
		if maps.Equal(before, start.marks) {
			d.addNotes(rehearsal)
			draft := &Draft{Decisions: d.decisions(rehearsal), Warnings: d.warnings}
			draft.YAML = draft.header(logs.Records()) + withoutHeader(drafted)
			return draft, nil
		}
	}
}

// begin loads base, adds the services that only the logs name, and returns the resulting file as text.
func (d *drafter) begin(logs *traffic.Traffic, file string, base []byte) (text string, err error) {
	flows := logs.Flows()
	if base == nil {
		base = blank(flows)
	}
	if d.system, err = config.Parse(file, base); err != nil {
		return "", err
	}
	if d.doc, err = parseDocument(base); err != nil {
		return "", err
	}
	if d.detectors = d.system.NeverRelease.Names(); d.doc.root.get("never_release") == nil {
		d.detectors = detect.Builtin().Names()
	}
	services, lowest := d.doc.root.block("services"), d.system.Lattice.Levels()[0]
	for _, f := range flows {
		if services.get(f.Service) == nil {
			services.block(f.Service).set("clearance", scalar(lowest))
			d.warn("%s is new, so it has the lowest clearance and holds nothing: set both yourself", f.Service)
		}
	}
	text, d.system, err = d.load()
	return text, err
}

// load returns the document as text, and as a system.
func (d *drafter) load() (text string, system *config.System, err error) {
	file := strings.TrimSuffix(d.system.File, " (draft)")
	if text, err = d.doc.encode(); err == nil {
		// The name keeps the folder that the file's paths are relative to.
		system, err = config.Parse(file+" (draft)", []byte(text))
	}
	if err != nil {
		return "", nil, fmt.Errorf("the logs do not fit %s: %w", file, err)
	}
	return text, system, nil
}

func (d *drafter) draft(ctx context.Context, base string, options policy.Options) (text string, rehearsal *traffic.Rehearsal, err error) {
	if d.doc, err = parseDocument([]byte(base)); err != nil {
		return "", nil, err
	}
	d.warnings = slices.Clone(d.warnings)
	d.findCrossings()
	d.gatherFacts()
	d.findSecrets()
	d.addProfiles()
	d.addLists()
	d.addReleases()
	d.addSubjects()
	d.addFormats()
	d.addSecrets()
	d.addHistory()
	for _, entry := range d.doc.root.peek("subjects").Content {
		if entry.Style == yaml.FlowStyle {
			fitted(entry)
		}
	}
	text, system, err := d.load()
	if err != nil {
		return "", nil, err
	}
	rehearsal, err = d.survey.Rehearse(ctx, system, options)
	return text, rehearsal, err
}

// blank returns a starting file with the default levels and the tags that the logs name. It takes no levels from the
// logs, since they do not show which level is higher.
func blank(flows []traffic.Flow) []byte {
	var tags []string
	for _, f := range flows {
		for _, tag := range strings.Split(strings.ToLower(f.Label), "+")[1:] {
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

// addProfiles lists the recognised frameworks under each service's profiles, unless the user has set that key. A
// service with the lowest clearance needs none, since it cannot be raised.
func (d *drafter) addProfiles() {
	services := d.doc.root.block("services")
	for _, service := range d.system.Services {
		var names []string
		for _, found := range d.survey.Frameworks[service.Name] {
			names = append(names, found.Name)
		}
		if len(names) > 0 && !service.Clearance.IsLowest() && services.peek(service.Name).get("profiles") == nil {
			services.block(service.Name).set("profiles", sequence(names))
		}
	}
}

func (d *drafter) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(d.warnings, warning) {
		d.warnings = append(d.warnings, warning)
	}
}

func sortedSet(items []string) []string { return slices.Compact(slices.Sorted(slices.Values(items))) }
