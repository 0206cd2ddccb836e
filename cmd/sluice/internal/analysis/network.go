package analysis

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/view"
	"github.com/sluice/sluice/labels"
)

// maxRegions bounds the work for patterns that cross each other, which can grow exponentially.
const maxRegions = 500_000

// network joins services through the patterns that they list. Services that list
// the same pattern share one port, so the work grows with the patterns and not
// with the pairs of services.
type network struct {
	system *config.System
	nodes  []*node
	byName map[string]*node
	// outlets are the ports that services publish on, and inlets those they subscribe to.
	outlets, inlets []*port
	inletIndex      subject.Index[*port]
	regions         map[string]*region
}

// node is a service with what it can come to know.
type node struct {
	*config.Service
	rules           *view.Rules
	outlets, inlets []*port
	// answers holds the calls on subjects whose "to" names this service.
	answers []call
	// facts is in the order of discovery, which has the shortest paths first.
	facts []*fact
	knows map[labels.Label]bool
	mark  labels.Label
}

// port is a pattern with the services that list it for one direction.
type port struct {
	pattern string
	members []*node
	// tracked is set if a member has labelling: tracked, and so can send below the subject's level.
	tracked bool
	// releasesReplies is set if a member releases any reply.
	releasesReplies bool
	// regions divides the pattern into parts, in each of which the same entries of sluice.yaml apply.
	regions []*region

	// An outlet has routes to inlets.
	routes []route
	// An inlet has the calls that any of its members may answer, and the kinds of message that can arrive.
	calls    []call
	arrivals []arrival
}

// region stands for the subjects of a pattern that no narrower entry applies to.
type region struct {
	pattern string
	terms   *config.Terms
	// inner holds its intersections with the entries that apply to a part of it.
	inner []string
}

// route is a way from an outlet to an inlet.
type route struct {
	region *region
	inlet  *port
}

// call is the way that a reply takes, from whoever answers a request back to the outlet that sent it.
type call struct {
	region *region
	outlet *port
}

func newNetwork(system *config.System) (*network, error) {
	w := &network{system: system, byName: map[string]*node{}, regions: map[string]*region{}}
	outlets, inlets := map[string]*port{}, map[string]*port{}
	for _, service := range system.Services {
		n := &node{Service: service, rules: view.Compile(system, service), knows: map[labels.Label]bool{}}
		n.outlets = attach(n, service.Publishes, outlets, &w.outlets)
		n.inlets = attach(n, service.Subscribes, inlets, &w.inlets)
		w.nodes, w.byName[n.Name] = append(w.nodes, n), n
	}
	for _, p := range slices.Concat(w.outlets, w.inlets) {
		if p.regions = w.divide(p.pattern); len(w.regions) > maxRegions {
			return nil, fmt.Errorf("the patterns under %q cross in more than %d ways, too many to check: start fewer of them with a wildcard", p.pattern, maxRegions)
		}
	}
	for _, inlet := range w.inlets {
		w.inletIndex.Add(inlet.pattern, inlet)
	}
	for _, outlet := range w.outlets {
		w.connect(outlet)
	}
	return w, nil
}

// attach makes n a member of the ports that list names. An absent list is ">".
func attach(n *node, list *config.Interface, byPattern map[string]*port, all *[]*port) (ports []*port) {
	patterns := []string{">"}
	if list != nil {
		patterns = list.Patterns
	}
	for _, pattern := range patterns {
		if subject.IsReserved(pattern) {
			continue
		}
		p := byPattern[pattern]
		if p == nil {
			p = &port{pattern: pattern}
			byPattern[pattern], *all = p, append(*all, p)
		}
		if len(p.members) == 0 || p.members[len(p.members)-1] != n {
			p.members, ports = append(p.members, n), append(ports, p)
			p.tracked = p.tracked || n.Labelling == config.Tracked
			p.releasesReplies = p.releasesReplies || slices.ContainsFunc(n.Releases, func(r *config.Release) bool { return len(r.Replies) > 0 })
		}
	}
	return ports
}

func (w *network) region(pattern string) *region {
	if known := w.regions[pattern]; known != nil {
		return known
	}
	r := &region{pattern: pattern, terms: w.system.Floor(pattern)}
	if !subject.IsLiteral(pattern) {
		for _, entry := range w.system.Reach(pattern).Entries {
			if common, _ := subject.Intersect(pattern, entry.Pattern); common != pattern {
				r.inner = append(r.inner, common)
			}
		}
	}
	w.regions[pattern] = r
	return r
}

// divide returns a region for each combination of entries that a subject in pattern can match.
func (w *network) divide(pattern string) []*region {
	regions, seen := []*region{w.region(pattern)}, map[string]bool{}
	for i := 0; i < len(regions) && len(w.regions) <= maxRegions; i++ {
		for _, inner := range regions[i].inner {
			if !seen[inner] {
				seen[inner], regions = true, append(regions, w.region(inner))
			}
		}
	}
	return regions
}

func (w *network) connect(outlet *port) {
	for _, r := range outlet.regions {
		to := w.byName[r.terms.To]
		answered := false
		for _, inlet := range w.listeners(r.pattern) {
			// What they share may lie wholly in a narrower region, which has its own route.
			common, _ := subject.Intersect(r.pattern, inlet.pattern)
			if common != r.pattern && len(w.region(common).terms.Entries) != len(r.terms.Entries) {
				continue
			}
			outlet.routes = append(outlet.routes, route{r, inlet})
			if to == nil {
				inlet.calls = append(inlet.calls, call{r, outlet})
			} else {
				answered = answered || slices.Contains(to.inlets, inlet)
			}
		}
		if answered {
			to.answers = append(to.answers, call{r, outlet})
		}
	}
}

// listeners returns the inlets that share a subject with pattern, in a fixed order.
func (w *network) listeners(pattern string) []*port {
	inlets := w.inletIndex.AppendOverlaps(nil, pattern)
	slices.SortFunc(inlets, func(a, b *port) int { return cmp.Compare(a.pattern, b.pattern) })
	return inlets
}

func (w *network) name(label labels.Label) string { return w.system.Lattice.Format(label) }
