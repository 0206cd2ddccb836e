package config

import (
	"regexp"
	"slices"
	"sync"

	"go.yaml.in/yaml/v3"
)

// StreamNames is a service's "streams": the streams that it may set up, and, as
// "STREAM.consumer", the durable consumers that it may show to lower services.
// The nil list allows every name.
type StreamNames []string

// Allows reports whether the list has name, or is absent.
func (s StreamNames) Allows(name string) bool { return s == nil || slices.Contains(s, name) }

// streamName matches a stream's name, or STREAM.consumer. The server takes up to 255 bytes for a name,
// without these characters. The expression is compiled only when needed, as that takes hundreds of kilobytes.
var streamName = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^[^\s.*>/\\]{1,255}(\.[^\s.*>/\\]{1,255})?$`)
})

func (r *reader) streamNames(node *yaml.Node, what string) StreamNames {
	names := StreamNames{}
	r.list(node, what, func(name string, line int) {
		if !streamName().MatchString(name) {
			r.fault(line, "%q in %s is not the name of a stream or consumer: write ORDERS, KV_bucket, OBJ_bucket or ORDERS.worker, without wildcards", name, what)
		}
		names = append(names, name)
	})
	return names
}
