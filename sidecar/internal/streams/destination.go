package streams

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
)

// destination is where the server moves data: through a transform, or else all of it onto one pattern.
type destination struct {
	transform server.SubjectTransformConfig
	// pattern is the target if there is no transform. With a transform, it narrows the destination to the
	// part that falls in pattern.
	pattern string
}

// of returns a pattern that covers where the subjects of source go.
func (d destination) of(source string) string {
	if d.transform.Destination == "" && d.pattern != "" {
		return d.pattern
	}
	renamed := rename(source, d.transform)
	if common, ok := subject.Intersect(renamed, cmp.Or(d.pattern, ">")); ok {
		return common
	}
	return renamed
}

// within returns d for the data that arrives on target, which is part of what d reaches.
func (d destination) within(target string) destination {
	d.pattern = target
	return d
}

// from returns a pattern that covers the subjects of source which go to target, if there can be any.
func (d destination) from(source, target string) (string, bool) {
	origin := strings.Split(cmp.Or(d.transform.Source, ">"), ".")
	var stars []int
	for i, token := range origin {
		if token == "*" {
			stars = append(stars, i)
		}
	}
	arrived := strings.Split(target, ".")
	for i, token := range strings.Split(d.transform.Destination, ".") {
		if i == len(arrived) || arrived[i] == ">" {
			break
		}
		if call := wildcardCall.FindStringSubmatch(token); call != nil {
			if n, err := strconv.Atoi(call[1] + call[2]); err == nil && n >= 1 && n <= len(stars) && arrived[i] != "*" {
				origin[stars[n-1]] = arrived[i]
			}
		} else if last := len(origin) - 1; token == ">" && origin[last] == ">" {
			origin = slices.Concat(origin[:last], arrived[i:])
		} else if strings.Contains(token, "{{") && !oneTokenCall.MatchString(token) {
			break // there is no telling where the later tokens land
		}
	}
	return subject.Intersect(source, strings.Join(origin, "."))
}
