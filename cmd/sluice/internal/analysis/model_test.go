package analysis_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

func TestMain(m *testing.M) {
	// Defaults that the command line overrides.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "1000"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

var (
	modelLabels   = []string{"low", "low", "low+a", "high", "high+b", "high+a+b"}
	modelPatterns = []string{"x.1", "x.2", "y.1", "x.*", "*.1", "y.>", ">"}
	modelSubjects = []string{"x.1", "x.2", "x.3", "y.1", "y.2", "y.2.3", "z.1", "z"}
)

func drawSystem(t *rapid.T) *config.System {
	label := func() string { return rapid.SampledFrom(modelLabels).Draw(t, "label") }
	patterns := func(most int) []string {
		return rapid.SliceOfNDistinct(rapid.SampledFrom(modelPatterns), 0, most, rapid.ID).Draw(t, "patterns")
	}
	list := func() string { return strings.ReplaceAll(fmt.Sprintf("%q", patterns(2)), " ", ",") }
	var services, subjects []string
	for i := range 4 {
		holds, releases := label(), ""
		for _, pattern := range patterns(2) {
			releases += fmt.Sprintf("{%s: %q, to: %s}, ", rapid.SampledFrom([]string{"subject", "replies"}).Draw(t, "key"), pattern, label())
		}
		services = append(services, fmt.Sprintf("s%d %s, holds: %s, labelling: %s, publishes: %s, subscribes: %s, releases: [%s]", i,
			rapid.SampledFrom([]string{holds, "high+a+b"}).Draw(t, "clearance"), holds,
			rapid.SampledFrom([]string{"floating", "declared", "tracked"}).Draw(t, "labelling"), list(), list(), releases))
	}
	for _, pattern := range patterns(4) {
		level := label()
		subjects = append(subjects, fmt.Sprintf("%q: {level: %s, max: %s, returns: %s, params: {p: %s}%s%s}", pattern,
			level, label(), rapid.SampledFrom([]string{label(), "{r: " + label() + "}"}).Draw(t, "returns"), label(),
			rapid.SampledFrom([]string{"", ", to: s0"}).Draw(t, "to"), rapid.SampledFrom([]string{"", "", ", view: " + level}).Draw(t, "view")))
	}
	text := file(strings.Join(subjects, ", "), services...)
	t.Log(text)
	system, err := config.Parse("model", []byte(text))
	if err != nil && strings.Contains(err.Error(), "below the subject's level") {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return system
}

// model plays single messages through the rules, as sidecars would.
type model struct {
	t      *rapid.T
	system *config.System
	report *analysis.Report
	marks  map[*config.Service]labels.Label
}

// expect holds the report to one outcome, for each listed pattern that has the subject.
func (m *model) expect(s *config.Service, action string, list *config.Interface, name string, passed bool) {
	for _, pattern := range list.Patterns {
		if !subject.Matches(pattern, name) {
			continue
		}
		found := slices.DeleteFunc(slices.Clone(m.report.Findings), func(f analysis.Finding) bool {
			// Those on a subject's line are about its declared level, not about a listed pattern.
			return f.Service != s.Name || f.Action != action || f.Subject != pattern || f.Line != s.Line
		})
		if !passed && len(found) == 0 || passed && len(found) > 0 && found[0].Kind == analysis.AlwaysBlocked {
			m.t.Fatalf("%s %s on %s passed: %v, but the report is\n%s", s.Name, action, name, passed, m.report.Text())
		}
	}
}

func (m *model) label(s *config.Service, declared labels.Label) (whole, context labels.Label) {
	switch s.Labelling {
	case config.Declared:
		return declared, labels.Label{}
	case config.Tracked:
		return rapid.SampledFrom([]labels.Label{{}, declared, m.marks[s]}).Draw(m.t, "tracked"), labels.Label{}
	}
	return declared.Join(m.marks[s]), m.marks[s]
}

// views returns the labels of the views that s makes of a message, or of a reply, on name.
func (m *model) views(s *config.Service, name string, isReply bool) (views []labels.Label) {
	for _, release := range s.Releases {
		if isReply && len(release.Replies) > 0 && subject.Matches(release.Replies[0], name) {
			views = append(views, release.To)
		} else if !isReply && len(release.Subjects) > 0 && subject.Matches(release.Subjects[0], name) {
			views = append(views, release.To.Join(m.system.Terms([]byte(name)).Level))
		}
	}
	return views
}

// hand raises s by the first of the faces that it is cleared for, and reports whether there is one.
func (m *model) hand(s *config.Service, faces []labels.Label) bool {
	at := slices.IndexFunc(faces, func(face labels.Label) bool { return face.FlowsTo(s.Clearance) })
	if at >= 0 {
		m.marks[s] = m.marks[s].Join(faces[at])
	}
	return at >= 0
}

// publish returns the labels of the faces of a message that leave the sender.
func (m *model) publish(sender *config.Service, name string, terms *config.Terms) (faces []labels.Label) {
	declared := terms.Level
	if len(terms.Params) > 0 && rapid.Bool().Draw(m.t, "has the field") {
		declared = declared.Join(terms.Params[0].Label)
	}
	add := func(label, context labels.Label) {
		if to := m.system.Service(terms.To); label.FlowsTo(terms.Ceiling) && context.FlowsTo(terms.Limit) && (to == nil || label.FlowsTo(to.Clearance)) {
			faces = append(faces, label)
		}
	}
	add(m.label(sender, declared))
	if terms.HasView && !declared.FlowsTo(terms.View) {
		add(m.label(sender, terms.Level))
	}
	for _, view := range m.views(sender, name, false) {
		add(view, view)
	}
	if terms.HasView && !slices.ContainsFunc(faces, func(face labels.Label) bool { return face.FlowsTo(terms.View) }) {
		return nil
	}
	return faces
}

func (m *model) request(sender *config.Service, name string) {
	terms := m.system.Terms([]byte(name))
	faces, to := m.publish(sender, name, terms), m.system.Service(terms.To)
	m.expect(sender, "publish", sender.Publishes, name, len(faces) > 0)
	for _, receiver := range m.system.Services {
		if len(faces) == 0 || !receiver.Subscribes.Matches([]byte(name)) {
			continue
		}
		delivered := m.hand(receiver, faces)
		if m.expect(receiver, "deliver", receiver.Subscribes, name, delivered); !delivered || to != nil && to != receiver {
			continue
		}
		whole, _ := m.label(receiver, terms.ReturnsCeiling)
		trimmed, _ := m.label(receiver, terms.Returns)
		returned := m.hand(sender, append([]labels.Label{whole, trimmed}, m.views(receiver, name, true)...))
		if to != nil || !terms.ReturnsCeiling.IsLowest() {
			m.expect(sender, "reply", sender.Publishes, name, returned)
		}
	}
}

// No run may raise a mark above the prediction, block a flow that has no
// finding, or pass one that was called always blocked.
func TestNoRunContradictsTheReport(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		system := drawSystem(r)
		m := &model{r, system, check(t, system, analysis.Policy{}), map[*config.Service]labels.Label{}}
		for _, service := range system.Services {
			m.marks[service] = service.Holds
		}
		for range 60 {
			sender, name := rapid.SampledFrom(system.Services).Draw(r, "sender"), rapid.SampledFrom(modelSubjects).Draw(r, "subject")
			if sender.Publishes.Matches([]byte(name)) {
				m.request(sender, name)
			}
		}
		for service, mark := range m.marks {
			if predicted, _ := system.Lattice.Parse(m.report.Services[service.Name].Mark); !mark.FlowsTo(predicted) {
				r.Fatalf("%s rose to %s\n%s", service.Name, system.Lattice.Format(mark), m.report.Text())
			}
		}
	})
}
