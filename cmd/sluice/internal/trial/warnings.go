package trial

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/cmd/sluice/internal/traffic"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

func warnings(survey *traffic.Survey, rehearsal *traffic.Rehearsal) []string {
	var strangers []string
	for _, name := range survey.Strangers {
		strangers = append(strangers, name+" is in the logs but not in the file, so its sidecar would not start: add it under services")
	}
	return slices.Concat([]string{}, strangers, rehearsal.Unplayed, strayCopies(survey, rehearsal), lostCopies(survey, rehearsal), unseen(survey, rehearsal.System))
}

func describe(place traffic.Place) string {
	if place.IsReply {
		return place.Path + " in the replies on " + place.Pattern
	}
	return place.Path + " on " + place.Pattern
}

// lostCopies finds the fields that a reader was seen to send on, and would not be given.
func lostCopies(survey *traffic.Survey, rehearsal *traffic.Rehearsal) (found []string) {
	type delivery struct {
		traffic.Place
		reader string
	}
	isLost, isGiven, sources := map[delivery]bool{}, map[delivery]bool{}, map[traffic.Place][]traffic.Place{}
	for _, trip := range rehearsal.Trips {
		for _, path := range traffic.Paths(trip.Shape) {
			// Callers pass the text of an error on, but it is withheld on purpose, so losing it deserves no warning.
			isError := path == audit.HeaderPath("Nats-Service-Error") || survey.IsWithheld(trip.Sender, path)
			if at := (delivery{trip.Place(path), trip.Reader}); slices.Contains(trip.LeftOut, path) && !isError {
				isLost[at] = true
			} else if trip.Rule == "" {
				isGiven[at] = true
			}
		}
	}
	for _, c := range survey.Copies {
		sources[c.To] = append(sources[c.To], c.From)
	}
	for _, m := range survey.Messages {
		for _, path := range traffic.Paths(m.Shape) {
			// Keep only the sources that this message's value was copied from. It is enough if one of them arrives.
			from := slices.DeleteFunc(slices.Clone(sources[m.Place(path)]), func(place traffic.Place) bool {
				return !slices.ContainsFunc(m.Shape.Copies[path], func(s audit.Source) bool { return s.Sender == place.Sender && s.Path == place.Path })
			})
			arrives := func(place traffic.Place) bool {
				return isGiven[delivery{place, m.Sender}] || !isLost[delivery{place, m.Sender}]
			}
			if len(from) > 0 && !slices.ContainsFunc(from, arrives) {
				found = union(found, fmt.Sprintf("%s would lose %s, which it copies to %s: seal it at both ends, or release it", m.Sender, describe(from[0]), describe(m.Place(path))))
			}
		}
	}
	return found
}

// origin is a declared field that a value was copied from.
type origin struct {
	traffic.Place
	label labels.Label
}

// copiesOfSecrets returns the undeclared places that hold a copy of a declared field, directly or through
// other copies.
func copiesOfSecrets(survey *traffic.Survey, system *config.System) map[traffic.Place]origin {
	declared := func(place traffic.Place) (label labels.Label) {
		for _, field := range system.Reach(place.Pattern).Fields(place.IsReply) {
			if traffic.Declares(field, place.Path) {
				label = label.Join(field.Label)
			}
		}
		return label
	}
	copies := map[traffic.Place]origin{}
	for isGrowing := true; isGrowing; {
		isGrowing = false
		for _, c := range survey.Copies {
			from := copies[c.From]
			if label := declared(c.From); !label.FlowsTo(from.label) {
				from = origin{c.From, label.Join(from.label)}
			}
			if known := copies[c.To].label; !from.label.FlowsTo(known.Join(declared(c.To))) {
				copies[c.To], isGrowing = origin{from.Place, from.label.Join(known)}, true
			}
		}
	}
	return copies
}

// strayCopies finds the copies of a secret that a low reader would get in clear, or a cleared one would get sealed.
func strayCopies(survey *traffic.Survey, rehearsal *traffic.Rehearsal) (found []string) {
	system := rehearsal.System
	copies := copiesOfSecrets(survey, system)
	isCleared := func(name string, label labels.Label) bool {
		return system.Service(name) != nil && label.FlowsTo(system.Service(name).Clearance)
	}
	for _, trip := range rehearsal.Trips {
		for _, path := range traffic.Paths(trip.Shape) {
			switch from, isCopy := copies[trip.Place(path)]; {
			case !isCopy || trip.Reader == "":
			case trip.InClear(path) && isCleared(trip.Sender, from.label) && !isCleared(trip.Reader, from.label):
				found = union(found, fmt.Sprintf("%s would release %s to %s, and that is a copy of the secret %s: seal it, or leave it out",
					trip.Sender, describe(trip.Place(path)), trip.Reader, describe(from.Place)))
			case slices.Contains(trip.Sealed, path) && isCleared(trip.Reader, from.label):
				found = union(found, fmt.Sprintf("%s would get %s as sealed text, as it is a copy of %s and is not declared: seal it as the same secret",
					trip.Reader, describe(trip.Place(path)), describe(from.Place)))
			}
		}
	}
	return found
}

// unseen warns of each declared field, hidden or blank field and name under except that no recorded message had. It may
// be misspelt, and would then protect nothing.
func unseen(survey *traffic.Survey, system *config.System) (found []string) {
	warn := func(line int, name, where string) {
		found = append(found, fmt.Sprintf("%s:%d: the traffic never showed %q %s, so that may protect nothing: check its spelling", system.File, line, name, where))
	}
	for _, entry := range system.Subjects {
		for direction, fields := range [][]config.Param{slices.Concat(entry.Params, entry.Sealed), slices.Concat(entry.ReturnFields, entry.ReturnsSealed)} {
			seen := pathsOf(survey, func(m *traffic.Message) bool {
				return m.IsReply == (direction == 1) && subject.Overlaps(entry.Pattern, m.Subject)
			})
			for _, field := range fields {
				if !shows(seen, field) {
					warn(field.Line, field.Name, "on "+entry.Pattern)
				}
			}
		}
	}
	for _, service := range system.Services {
		for _, release := range service.Releases {
			if release.Origin != "" {
				continue
			}
			seen := pathsOf(survey, func(m *traffic.Message) bool {
				return m.Sender == service.Name && traffic.Covers(release, m.IsReply, m.Subject)
			})
			for _, name := range unseenIn(release, seen) {
				warn(release.Line, name, "in what this release is for")
			}
		}
	}
	return found
}

func unseenIn(release *config.Release, seen []string) (names []string) {
	for _, field := range release.Fields {
		if field.Shape.Conceals() && !shows(seen, config.Param{Path: format.ParsePath(field.Path)}) {
			names = append(names, field.Path)
		}
	}
	for _, header := range release.Headers {
		if header.Shape.Conceals() && !shows(seen, config.Param{Header: header.Path}) {
			names = append(names, audit.HeaderPath(header.Path))
		}
	}
	for _, name := range release.Except {
		// A protobuf field answers to its JSON name too.
		isName := func(key string) bool {
			return strings.EqualFold(key, name) || strings.EqualFold(strings.ReplaceAll(key, "_", ""), name)
		}
		if !slices.ContainsFunc(seen, func(path string) bool { return slices.ContainsFunc(strings.Split(path, "."), isName) }) {
			names = append(names, name)
		}
	}
	return names
}

func pathsOf(survey *traffic.Survey, counts func(*traffic.Message) bool) (paths []string) {
	for _, m := range survey.Messages {
		if counts(m) {
			paths = union(paths, traffic.Paths(m.Shape)...)
		}
	}
	return paths
}

func shows(paths []string, field config.Param) bool {
	return slices.ContainsFunc(paths, func(path string) bool { return traffic.Declares(field, path) })
}
