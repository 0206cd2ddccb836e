// Package learn drafts a sluice.yaml from audit logs. It describes the traffic that
// was seen and grants nobody a higher clearance: what enforcement would block is
// left for a person to decide.
package learn

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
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
	// system is what doc says, as of the last reload.
	system   *config.System
	flows    []flow
	folded   map[string]string
	warnings []string
}

// Draft adds what the traffic shows to base, the content of file. With a nil base it
// starts from the default levels.
func (t *Traffic) Draft(file string, base []byte) (*Draft, error) {
	if t.records == 0 {
		return nil, ErrNoRecords
	}
	d := &drafter{file: file, flows: slices.Collect(maps.Keys(t.flows)), warnings: append([]string{}, t.Warnings...)}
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
	d.discountLeaks()
	var names []string
	for _, f := range d.flows {
		names = append(names, f.subject)
	}
	d.folded = fold(names)
	text := ""
	for _, step := range []func(){d.addServices, d.addInterfaces, d.addSubjects} {
		step()
		if text, err = d.doc.encode(); err == nil {
			d.system, err = config.Parse("draft", []byte(text))
		}
		if err != nil {
			return nil, fmt.Errorf("the logs do not fit %s: %w", file, err)
		}
	}
	draft := &Draft{Decisions: append([]Decision{}, d.decisions()...), Warnings: d.warnings}
	draft.YAML = draft.header(t.records) + withoutHeader(text)
	return draft, nil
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

func (d *drafter) addInterfaces() {
	services, logged := d.doc.root.block("services"), d.byService()
	for _, service := range d.system.Services {
		flows := logged[service.Name]
		// In enforce mode a log holds little but refusals, and lists drawn from those would stop the rest.
		isWhole := func(f flow) bool { return service.Audit || f.verdict == audit.Allowed || f.verdict == audit.Audited }
		switch {
		case !service.Wrapped:
		case !slices.ContainsFunc(flows, isWhole):
			d.warn("%s is left as it is: the logs hold none of its allowed traffic, which needs mode: audit", service.Name)
		default:
			entry := services.block(service.Name)
			d.addList(entry, "publishes", service.Publishes, flows, flow.isSent)
			d.addList(entry, "subscribes", service.Subscribes, flows, flow.isHeard)
		}
	}
}

// isOrdinary is false for what needs no entry in the file: replies, futures and server APIs.
func (f flow) isOrdinary() bool {
	return !f.reply && f.action != reply && f.action != get && f.rule != "reserved" && !subject.IsReserved(f.subject)
}

func (f flow) isSent() bool  { return f.isOrdinary() && f.action == publish }
func (f flow) isHeard() bool { return f.isOrdinary() && f.action != publish }

// addList writes a list that is absent. One that is there is a person's choice, so
// it grows only by flows that were allowed.
func (d *drafter) addList(entry mapping, key string, listed *config.Interface, flows []flow, applies func(flow) bool) {
	var subscribed, added []string
	for _, f := range flows {
		if f.action == subscribe && applies(f) {
			subscribed = append(subscribed, f.subject)
		}
	}
	explained := config.NewInterface(subscribed)
	for _, f := range flows {
		switch {
		case !applies(f), f.action == deliver && explained.Covers(f.subject):
		case listed == nil, f.passed() && !listed.Covers(f.subject):
			added = append(added, d.folded[f.subject])
		}
	}
	switch {
	case listed == nil:
		entry.set(key, sequence(widest(added)))
	case len(added) > 0:
		entry.set(key, sequence(slices.Concat(listed.Patterns, widest(added))))
	}
}

// label reads a label from a log. One that the file cannot name flows nowhere.
func (d *drafter) label(f flow) labels.Label {
	label, _ := d.system.Lattice.Parse(cmp.Or(f.label, d.system.Lattice.Levels()[0]))
	return label
}
