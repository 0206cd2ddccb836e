package store

import (
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/subject"
)

const (
	api    = jetstream.DefaultAPIPrefix
	stream = "KV_" + subject.FuturesBucket
)

// What each of the store's operations publishes to.
var (
	bindSubjects  = []string{api + "INFO", api + "STREAM.*." + stream}
	writeSubjects = []string{subject.FuturesPrefix + "*"}
	readSubjects  = []string{api + "DIRECT.GET." + stream + ".>", api + "STREAM.MSG.GET." + stream}
	watchSubjects = []string{api + "CONSUMER.CREATE." + stream, api + "CONSUMER.CREATE." + stream + ".>", "$JS.FC.>"}
)

func apiPrefix(domain string) string {
	if domain == "" {
		return api
	}
	return "$JS." + domain + ".API."
}

func inDomain(domain string, subjects []string) []string {
	moved := make([]string, len(subjects))
	for i, each := range subjects {
		moved[i] = apiPrefix(domain) + strings.TrimPrefix(each, api)
	}
	return moved
}
