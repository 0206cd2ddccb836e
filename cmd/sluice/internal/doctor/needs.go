package doctor

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/subject"
)

const (
	defaultAPI = "$JS.API"
	bucket     = "KV_" + subject.FuturesBucket
	private    = subject.PrivatePrefix + ">"
)

// lookUps returns what the sidecar asks under an API prefix before it lets a service
// read the streams, each of which is STREAM or STREAM.CONSUMER.
func lookUps(prefix string, streams []string) (needs Permissions) {
	if len(streams) == 0 {
		streams = []string{"*"}
	}
	for _, each := range streams {
		stream, consumer, named := strings.Cut(each, ".")
		if !named {
			consumer = "*"
		}
		needs.Publish = append(needs.Publish, prefix+".STREAM.INFO."+stream, prefix+".CONSUMER.INFO."+stream+"."+consumer)
	}
	return needs
}

// futuresNeeds returns what the store uses. Once the bucket exists, it needs less.
func futuresNeeds(prefix string, create bool) Permissions {
	write := subject.FuturesPrefix + ">"
	if prefix != defaultAPI {
		write = prefix + "." + write
	}
	publish := []string{
		write,
		prefix + ".STREAM.INFO." + bucket,
		prefix + ".STREAM.MSG.GET." + bucket,
		prefix + ".DIRECT.GET." + bucket + ".>",
		prefix + ".CONSUMER.CREATE." + bucket + ".>",
		prefix + ".CONSUMER.DELETE." + bucket + ".*",
		"$JS.FC.>",
	}
	if create {
		publish = append(publish, prefix+".INFO", prefix+".STREAM.CREATE."+bucket)
	}
	return Permissions{Publish: publish, Subscribe: []string{private}}
}

// lacking returns those of needs that the user does not have.
func lacking(ctx context.Context, user bus.Inspection, needs Permissions) (lacks Permissions, err error) {
	for _, pattern := range needs.Publish {
		if err := noteRefusal(&lacks.Publish, pattern, user.MayPublish(ctx, sample(pattern))); err != nil {
			return lacks, err
		}
	}
	for _, pattern := range needs.Subscribe {
		if err := noteRefusal(&lacks.Subscribe, pattern, user.MaySubscribe(ctx, sample(pattern))); err != nil {
			return lacks, err
		}
	}
	return lacks, nil
}

func noteRefusal(lacks *[]string, pattern string, err error) error {
	if refusal, ok := errors.AsType[*bus.Refusal](err); ok && (refusal.Kind == bus.NoPublish || refusal.Kind == bus.NoSubscribe) {
		*lacks = append(*lacks, pattern)
		return nil
	}
	return err
}

// sample returns a subject that only a permission for all of pattern is likely to cover.
func sample(pattern string) string {
	const token = "sluice-doctor"
	tokens := strings.Split(pattern, ".")
	for i, each := range tokens {
		switch each {
		case "*":
			tokens[i] = token
		case ">":
			tokens[i] = token + "." + token + "." + token + "." + token
		}
	}
	return strings.Join(tokens, ".")
}

func (p *Permissions) add(more Permissions) {
	p.Publish, p.Subscribe = union(p.Publish, more.Publish), union(p.Subscribe, more.Subscribe)
}

func union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

// String says what is lacking, or is "".
func (p Permissions) String() string {
	var parts []string
	if len(p.Publish) > 0 {
		parts = append(parts, "may not publish to "+strings.Join(union(p.Publish, nil), ", "))
	}
	if len(p.Subscribe) > 0 {
		parts = append(parts, "may not subscribe to "+strings.Join(p.Subscribe, ", "))
	}
	return strings.Join(parts, ", and ")
}
