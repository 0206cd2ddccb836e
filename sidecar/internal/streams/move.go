package streams

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/labels"
)

var errReservedTarget = &Refusal{"the stream would capture or write subjects that belong to Sluice or to the server: choose others"}

// part is data on one pattern under one declaration.
type part struct {
	holding
	limit, ceiling labels.Label
}

// parts splits a holding by the declarations that it meets, so that a move of
// "orders.>" to "copy.orders.>" is judged subject by subject.
func (p *planner) parts(h holding) []part {
	all := []part{{h, h.carried, h.carried}}
	for _, entry := range p.System.Reach(h.pattern).Entries {
		piece := part{holding: h, limit: h.carried.Join(entry.Level).Join(entry.Max)}
		piece.pattern, _ = subject.Intersect(entry.Pattern, h.pattern)
		piece.ceiling = piece.limit
		for _, param := range entry.Params {
			piece.ceiling = piece.ceiling.Join(param.Label)
		}
		if piece.ceiling != h.carried {
			all = append(all, piece)
		}
	}
	return all
}

// move returns where a subject transform stores the data that it applies to.
func (t tracer) move(all []holding, transform server.SubjectTransformConfig) (moved []holding, err error) {
	admitted := narrow(all, transform.Source)
	if transform.Destination == "" || transform.Destination == cmp.Or(transform.Source, ">") && !strings.Contains(transform.Source, "*") {
		return admitted, nil // a filter only
	}
	for _, h := range admitted {
		for _, piece := range t.parts(h) {
			to := rename(piece.pattern, transform)
			moved = append(moved, holding{to, piece.ceiling, h.reserved})
			if !t.proposed {
				continue
			}
			if subject.IsReserved(to) {
				return nil, errReservedTarget
			}
			t.needToMove(piece, to, false)
		}
	}
	return moved, nil
}

// needToPublish adds the needs of having the server publish data under a transform.
func (p *planner) needToPublish(all []holding, transform server.SubjectTransformConfig) error {
	for _, h := range narrow(all, transform.Source) {
		for _, piece := range p.parts(h) {
			to := rename(piece.pattern, transform)
			if h.reserved || p.touchesReserved(to) {
				return errReservedTarget
			}
			p.needToMove(piece, to, !p.Service.Publishes.Covers(to))
		}
	}
	return nil
}

func (p *planner) needToMove(piece part, to string, unlisted bool) {
	if !piece.ceiling.IsLowest() || unlisted {
		p.Needs = append(p.Needs, Need{Subject: to, Label: piece.ceiling, Context: piece.limit, Into: p.System.Floor(to), Unlisted: unlisted})
	}
}

var (
	wildcardCall = regexp.MustCompile(`^(?:\$(\d+)|\{\{\s*[wW]ildcard\s*\(\s*(\d+)\s*\)\s*\}\})$`)
	oneTokenCall = regexp.MustCompile(`^\{\{\s*([pP]artition|[rR]andom|[lL]eft|[rR]ight)\s*\([^{}()]*\)\s*\}\}$`)
)

// rename returns a pattern that covers every subject that a transform makes of
// those in pattern, which lies within the transform's source.
func rename(pattern string, transform server.SubjectTransformConfig) string {
	if transform.Destination == "" {
		return pattern
	}
	tokens := strings.Split(pattern, ".")
	var stars, tail []string
	for i, token := range strings.Split(cmp.Or(transform.Source, ">"), ".") {
		switch {
		case i >= len(tokens):
			return ">"
		case token == "*":
			stars = append(stars, tokens[i])
		case token == ">":
			tail = tokens[i:]
		}
	}
	var renamed []string
	for token := range strings.SplitSeq(transform.Destination, ".") {
		call := wildcardCall.FindStringSubmatch(token)
		switch {
		case call != nil:
			if n, err := strconv.Atoi(call[1] + call[2]); err == nil && n >= 1 && n <= len(stars) {
				renamed = append(renamed, stars[n-1])
			} else {
				renamed = append(renamed, "*")
			}
		case token == ">" && tail != nil:
			renamed = append(renamed, tail...)
		case oneTokenCall.MatchString(token), strings.HasPrefix(token, "$") && isNumber(token[1:]):
			renamed = append(renamed, "*")
		case strings.Contains(token, "{{"):
			renamed = append(renamed, ">") // splits and slices make any number of tokens
		default:
			renamed = append(renamed, token)
		}
	}
	if at := slices.Index(renamed, ">"); at >= 0 {
		renamed = renamed[:at+1]
	}
	return strings.Join(renamed, ".")
}

func isNumber(text string) bool {
	_, err := strconv.Atoi(text)
	return err == nil
}
