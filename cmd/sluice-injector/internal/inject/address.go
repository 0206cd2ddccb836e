package inject

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const defaultNATSPort = 4222

var webSocketPorts = map[string]int{"ws": 80, "wss": 443}

// server is where a NATS URL leads.
type server struct {
	host      string
	port      int
	webSocket bool
}

func splitURLs(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
}

// servers reads a list of URLs, leaving out those that [Settings.check] refuses.
func servers(list string) (found []server) {
	for _, address := range splitURLs(list) {
		if parsed, err := url.Parse(address); err == nil {
			port, _ := strconv.Atoi(parsed.Port()) // 0 if there is none
			webPort, webSocket := webSocketPorts[parsed.Scheme]
			found = append(found, server{parsed.Hostname(), cmp.Or(port, webPort, defaultNATSPort), webSocket})
		}
	}
	return found
}

// canonicalHost gives one form to the names that a Service has for a pod of the namespace.
func canonicalHost(host, namespace string) string {
	host = strings.ToLower(strings.Trim(host, "[]."))
	if !strings.ContainsAny(host, ".:") {
		return host + "." + namespace
	}
	return strings.TrimSuffix(strings.TrimSuffix(host, ".svc.cluster.local"), ".svc")
}

// addressPattern matches a URL up to its path, HOST:PORT, or any word that could be a host.
// Each part of a URL may be a reference to a variable.
var addressPattern = func() *regexp.Regexp {
	const (
		reference = `\$[({]?\w+[)}]?`
		host      = `(\[[\da-fA-F:]+\]|(?:[\w.-]|` + reference + `)+)`
		port      = `(?::(\w+|` + reference + `))?`
	)
	return regexp.MustCompile(`(?:([a-zA-Z][\w+]*)://(?:[^\s/,"']*@)?)?` + host + port)
}()

// address is a match of addressPattern. Its scheme and port may be empty.
type address struct{ text, scheme, host, port string }

func parseAddress(text string) address {
	parts := addressPattern.FindStringSubmatch(text)
	return address{text, strings.ToLower(parts[1]), parts[2], parts[3]}
}

// busNames recognises the addresses of NATS servers in the variables and commands of a pod in one namespace.
type busNames struct {
	settings  *Settings
	namespace string
}

func (b busNames) sameHost(a address, s server) bool {
	return canonicalHost(a.host, b.namespace) == canonicalHost(s.host, b.namespace)
}

// isBus reports whether an address plainly is one of the sidecar's own servers. A WebSocket
// port is not: it may serve other paths, and its clients may speak nothing else.
func (b busNames) isBus(a address) bool {
	isURL := a.scheme == "nats" || a.scheme == "tls"
	if !isURL && (a.scheme != "" || a.port == "") {
		return false
	}
	return slices.ContainsFunc(servers(b.settings.Upstream), func(s server) bool {
		return !s.webSocket && b.sameHost(a, s) && cmp.Or(a.port, strconv.Itoa(defaultNATSPort)) == strconv.Itoa(s.port)
	})
}

// rewrite replaces each address of the bus in text with the sidecar's. Credentials in such a URL are dropped,
// as the sidecar has its own.
func (b busNames) rewrite(text string) string {
	return addressPattern.ReplaceAllStringFunc(text, func(match string) string {
		switch a := parseAddress(match); {
		case !b.isBus(a):
			return match
		case a.scheme == "":
			return b.settings.listenAddress()
		}
		return b.settings.listenURL()
	})
}

// suspect returns the first host in text that may be a NATS server other than the sidecar.
// A word such as "nats" is taken for a host only if the text is known to be an address.
func (b busNames) suspect(text string, isAddress bool) (host string, found bool) {
	known := servers(b.settings.Upstream + "," + b.settings.FuturesUpstream)
	for _, match := range addressPattern.FindAllString(text, -1) {
		a, usualPort := parseAddress(match), strconv.Itoa(defaultNATSPort)
		if (a.host == "127.0.0.1" || a.host == "localhost") && slices.Contains([]string{"", strconv.Itoa(b.settings.Port)}, a.port) {
			continue
		}
		onKnownHost := slices.ContainsFunc(known, func(s server) bool {
			bare := a.scheme == "" && a.port == "" && (isAddress || strings.Contains(a.host, "."))
			return b.sameHost(a, s) && (bare || a.port == strconv.Itoa(s.port) || strings.HasPrefix(a.port, "$") ||
				slices.Contains([]string{"tls", "ws", "wss"}, a.scheme))
		})
		if onKnownHost || a.scheme == "nats" || a.port == usualPort {
			return a.host, true
		}
	}
	return "", false
}
