package analysis

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

const (
	lowFill      = "#e6f4ea"
	highFill     = "#fde9d9"
	errorColour  = "#c5221f"
	warnedColour = "#b06000"
)

// picture is the system as services and the patterns between them. Ids are
// made up, so that no name can be taken for syntax.
type picture struct {
	shapes []shape
	arrows []arrow
}

type shape struct {
	id, title, detail, fill string
	service                 bool
}

type arrow struct {
	from, to, text, colour string
	// overlap joins two patterns that share subjects.
	overlap bool
}

// flow names an arrow between a service and a pattern.
type flow struct {
	service, pattern string
	inbound          bool
}

func (r *Report) flows() (flows []flow) {
	for _, service := range r.system.Services {
		for i, list := range []*config.Interface{service.Publishes, service.Subscribes} {
			if list == nil {
				continue
			}
			for _, pattern := range list.Patterns {
				flows = append(flows, flow{service.Name, pattern, i == 1})
			}
		}
	}
	for _, entry := range r.system.Subjects {
		if to := r.system.Service(entry.To); to != nil && (to.Subscribes == nil || !to.Subscribes.Covers(entry.Pattern)) {
			flows = append(flows, flow{entry.To, entry.Pattern, true})
		}
	}
	return flows
}

func (r *Report) picture() *picture {
	p, ids := &picture{}, map[string]string{}
	for i, service := range r.system.Services {
		ids[" "+service.Name] = fmt.Sprint("s", i) // no pattern holds a space
		detail := r.Services[service.Name].Clearance + ", " + string(service.Labelling)
		p.shapes = append(p.shapes, shape{ids[" "+service.Name], service.Name, detail, fill(service.Clearance.IsLowest()), true})
	}
	worst := map[flow]Finding{}
	for _, finding := range slices.Backward(r.Findings) {
		if finding.Severity != Note {
			worst[flow{finding.Service, finding.Subject, finding.Action == deliver}] = finding
		}
	}
	var heard subject.Index[string]
	var sent []string
	for _, f := range r.flows() {
		if ids[f.pattern] == "" {
			ids[f.pattern] = fmt.Sprint("p", len(ids))
			p.shapes = append(p.shapes, r.patternShape(ids[f.pattern], f.pattern))
		}
		a := arrow{from: ids[" "+f.service], to: ids[f.pattern]}
		if f.inbound {
			a.from, a.to = a.to, a.from
			heard.Remove(f.pattern, f.pattern)
			heard.Add(f.pattern, f.pattern)
		} else {
			sent = append(sent, f.pattern)
		}
		if finding, ok := worst[f]; ok {
			a.flag(finding)
		}
		p.arrows = append(p.arrows, a)
	}
	slices.Sort(sent)
	for _, from := range slices.Compact(sent) {
		for _, to := range slices.Sorted(slices.Values(heard.AppendOverlaps(nil, from))) {
			if to != from {
				p.arrows = append(p.arrows, arrow{from: ids[from], to: ids[to], overlap: true})
			}
		}
	}
	return p
}

func (r *Report) patternShape(id, pattern string) shape {
	reach := r.system.Reach(pattern)
	detail := "up to " + r.system.Lattice.Format(reach.Ceiling)
	if reach.HasView {
		detail += ", view " + r.system.Lattice.Format(reach.View)
	}
	if !reach.ReturnsCeiling.IsLowest() {
		detail += ", returns " + r.system.Lattice.Format(reach.ReturnsCeiling)
	}
	return shape{id, pattern, detail, fill(reach.Ceiling.Join(reach.ReturnsCeiling).IsLowest()), false}
}

func (a *arrow) flag(finding Finding) {
	a.text, a.colour = "may be blocked: "+finding.Rule, warnedColour
	if finding.Kind == AlwaysBlocked {
		a.text, a.colour = "blocked: "+finding.Rule, errorColour
	}
	if finding.Action == reply {
		a.text = "reply " + a.text
	}
}

func fill(lowest bool) string {
	if lowest {
		return lowFill
	}
	return highFill
}

// Mermaid returns the system as a Mermaid flowchart.
func (r *Report) Mermaid() string {
	var out strings.Builder
	p := r.picture()
	out.WriteString("flowchart LR\n")
	for _, s := range p.shapes {
		opening, closing := "([", "])"
		if s.service {
			opening, closing = "[", "]"
		}
		fmt.Fprintf(&out, "  %s%s\"%s<br>%s\"%s\n  style %s fill:%s,color:#000\n",
			s.id, opening, mermaidText(s.title), mermaidText(s.detail), closing, s.id, s.fill)
	}
	for i, a := range p.arrows {
		switch {
		case a.overlap:
			fmt.Fprintf(&out, "  %s -.-> %s\n", a.from, a.to)
		case a.text == "":
			fmt.Fprintf(&out, "  %s --> %s\n", a.from, a.to)
		default:
			fmt.Fprintf(&out, "  %s -->|\"%s\"| %s\n  linkStyle %d stroke:%s,stroke-width:2px\n", a.from, a.text, a.to, i, a.colour)
		}
	}
	return out.String()
}

// mermaidText writes as an entity all that Mermaid could read as syntax, HTML or Markdown.
func mermaidText(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(" .,+-", r) {
			out.WriteRune(r)
		} else {
			fmt.Fprintf(&out, "#%d;", r)
		}
	}
	return out.String()
}

var dotText = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

// DOT returns the system as a Graphviz graph.
func (r *Report) DOT() string {
	var out strings.Builder
	p := r.picture()
	out.WriteString("digraph sluice {\n  rankdir=LR\n  node [style=filled, fontname=Helvetica]\n  edge [fontname=Helvetica]\n")
	for _, s := range p.shapes {
		outline := "ellipse"
		if s.service {
			outline = "box"
		}
		fmt.Fprintf(&out, "  %s [label=\"%s\\n%s\", shape=%s, fillcolor=%q]\n", s.id, dotText.Replace(s.title), dotText.Replace(s.detail), outline, s.fill)
	}
	for _, a := range p.arrows {
		style := ""
		if a.overlap {
			style = " [style=dotted]"
		} else if a.text != "" {
			style = fmt.Sprintf(" [label=%q, color=%q, fontcolor=%[2]q, penwidth=2]", a.text, a.colour)
		}
		fmt.Fprintf(&out, "  %s -> %s%s\n", a.from, a.to, style)
	}
	out.WriteString("}\n")
	return out.String()
}
