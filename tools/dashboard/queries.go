package main

import (
	"fmt"
	"strings"
)

const (
	wholeRange = "$__range"
	oneBar     = "$__interval"
)

// chosen selects a metric of the services that the variables name.
func chosen(metric string, matchers ...string) string {
	return inNamespace(metric, append([]string{`service=~"$service"`}, matchers...)...)
}

// inNamespace selects a metric that has no service label.
func inNamespace(metric string, matchers ...string) string {
	return fmt.Sprintf("%s{%s}", metric, strings.Join(append([]string{`namespace=~"$namespace"`}, matchers...), ", "))
}

// events counts what a counter gained during window, summed by some labels.
//
// increase() will not do for rare events: it misses a series' first value, which
// is often the only block, and it extrapolates to fractions. So this subtracts the
// value before the window, or nothing from a new series. That is exact unless the
// counter was reset in the window, and then increase() is taken where it is larger.
func events(series, window, by string) string {
	grown := fmt.Sprintf("(max_over_time(%[1]s[%[2]s]) - last_over_time(%[1]s[10m] offset %[2]s) >= 0\n"+
		"    or max_over_time(%[1]s[%[2]s]))", series, window)
	restarted := fmt.Sprintf("(round(increase(%[1]s[%[2]s])) and resets(%[1]s[%[2]s]) > 0)", series, window)
	return fmt.Sprintf("sum by (%s) (\n  %s\n  > %s\n  or %[3]s\n)", by, restarted, grown)
}

// decisions counts one verdict, or several as "a|b".
func decisions(verdict, window, by string) string {
	return events(chosen("sluice_decisions_total", fmt.Sprintf("verdict=~%q", verdict)), window, by)
}

// flows lists the flows of a verdict by sender and receiver. The metric names
// instead the service that decided and its peer; the action says which one sent.
func flows(verdict string) string {
	query := events(chosen("sluice_flows_total", fmt.Sprintf("verdict=%q", verdict)), wholeRange,
		"namespace, service, peer, action, subject, label, rule")
	query = fmt.Sprintf(`label_join(%s > 0, "route", " ", "action", "service", "peer")`, query)
	for _, party := range []struct{ name, pattern string }{
		{"sender", `(?:publish|reply) (.*) .*|.* .* (.*)`},
		{"receiver", `(?:publish|reply) .* (.*)|.* (.*) .*`},
	} {
		query = fmt.Sprintf("label_replace(%s,\n%q, \"$1$2\", \"route\", %q)", query, party.name, party.pattern)
		query = fmt.Sprintf("label_replace(%s,\n%[2]q, \"(unknown)\", %[2]q, \"\")", query, party.name)
	}
	return fmt.Sprintf("sum by (namespace, sender, receiver, action, subject, label, rule) (%s)", query)
}

func perSecond(series, by string) string {
	return fmt.Sprintf("sum by (%s) (rate(%s[$__rate_interval]))", by, series)
}

func quantiles(histogram string) []query {
	buckets := perSecond(chosen(histogram+"_bucket"), "le")
	return []query{
		{fmt.Sprintf("histogram_quantile(0.5, %s)", buckets), "median"},
		{fmt.Sprintf("histogram_quantile(0.99, %s)", buckets), "99th percentile"},
	}
}
