package monitoring

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"golang.org/x/net/html"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// page is a document as it stood in the browser once its script had run.
type page struct{ *html.Node }

func browse(t *testing.T, link string) page {
	t.Helper()
	folder := testproc.NewFolder(t)
	document := folder.Run(need(t, "chromium"), "--headless", "--no-sandbox", "--disable-gpu",
		"--disable-dev-shm-usage", "--disable-background-networking", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+folder.Path,
		"--virtual-time-budget=2500", "--dump-dom", link)
	root, err := html.Parse(strings.NewReader(document))
	must(t, err)
	return page{root}
}

// texts returns the text of each element that has the given tag, id or class.
func (p page) texts(name string) []string {
	var found []string
	for node := range p.Descendants() {
		named := slices.ContainsFunc(node.Attr, func(a html.Attribute) bool {
			return (a.Key == "id" || a.Key == "class") && slices.Contains(strings.Fields(a.Val), name)
		})
		if node.Type != html.ElementNode || node.Data != name && !named {
			continue
		}
		var words []string
		for part := range node.Descendants() {
			if part.Type == html.TextNode {
				words = append(words, strings.TrimSpace(part.Data))
			}
		}
		found = append(found, strings.Join(words, " "))
	}
	return found
}

// expect wants as many elements as there are beginnings, and each to start one.
func (p page) expect(t *testing.T, name string, beginnings ...string) {
	t.Helper()
	texts := p.texts(name)
	missing := slices.ContainsFunc(beginnings, func(want string) bool {
		return !slices.ContainsFunc(texts, func(text string) bool { return strings.HasPrefix(text, want) })
	})
	if missing || len(texts) != len(beginnings) {
		t.Errorf("%s: the page shows %q, want %q", name, texts, beginnings)
	}
}

const markup = `<img.x><img/src=x><script>alert(1)</script>`

const pageConfig = `
policy: [rules.rego]
services:
  lab:   {clearance: high, holds: high, releases: {subject: stats, fields: [count]}}
  kiosk: {clearance: low}
  trial: {clearance: low, mode: audit}
subjects:
  hours: {to: trial}
  results.>: {level: high}
  <img.*: {}
`

const pagePolicy = `package sluice

deny contains sprintf("not %s", [input.subject]) if startswith(input.subject, "<")
`

// up runs "sluice up", connects each service, and returns the live page's link.
func up(t *testing.T, config, policy string) (*system, string) {
	t.Helper()
	s := &system{Folder: testproc.NewFolder(t), t: t, clients: map[string]*nats.Conn{}}
	s.Write("sluice.yaml", config)
	s.Write("rules.rego", policy)
	process := s.Start(testproc.Sluice(t), "up", "--format", "json")
	process.Await(`(?m)^\}$`)
	var running struct {
		Services  map[string]struct{ URL string }
		Bus, Page string
	}
	must(t, json.Unmarshal([]byte(process.Stdout()), &running))
	for name, service := range running.Services {
		s.clients[name] = connect(t, service.URL)
	}
	s.clients["direct"] = connect(t, running.Bus)
	return s, running.Page
}

func TestPageInABrowser(t *testing.T) {
	t.Parallel()
	need(t, "chromium")
	s, link := up(t, pageConfig, pagePolicy)
	tap := s.Start(testproc.Sluice(t), "tap", "--verdict=blocked", "-n2", link)
	tap.Await("watching")
	views := s.Start(testproc.Sluice(t), "tap", "--verdict=redacted", "-n1", link)
	views.Await("watching")
	s.serve("trial", "hours", "9 to 5")
	results, news := s.subscribe("trial", "results.>"), s.subscribe("kiosk", "news")
	for range 2 {
		s.request("kiosk", "hours")
		s.publish("kiosk", markup+"\u202e", "")
	}
	s.publish("lab", "results.1", secret)
	expectNext(t, results, secret)
	s.publish("direct", "news", "open")
	expectNext(t, news, "open")
	stats := s.subscribe("kiosk", "stats")
	s.publish("lab", "stats", `{"count": 1, "result": "`+secret+`"}`)
	expectNext(t, stats, `{"count":1}`)
	tap.Exits(0)
	views.Exits(0)
	if !strings.Contains(views.Stdout(), "redacted     publish   lab -> ?  stats [low]") || !strings.Contains(views.Stdout(), "left out: result") {
		t.Errorf("the tap showed %s", views.Stdout())
	}

	shown := browse(t, link)
	shown.expect(t, "status", "live")
	shown.expect(t, "totals", "allowed 5 redacted 1 blocked 2 would be blocked 1")
	shown.expect(t, "service", "lab: clearance high", "kiosk: clearance low", "trial: clearance low, high-water mark high", "(the bus)")
	shown.expect(t, "edge", "kiosk → trial: 2 allowed", "trial → kiosk: 2 allowed", "(the bus) → kiosk: 1 allowed",
		"kiosk → (the bus): 2 blocked: <img.* at low (policy)", "lab → trial: 1 would be blocked", "lab → kiosk: 1 redacted")
	shown.expect(t, "heading", "kiosk → (the bus) blocked: policy", "lab → trial would be blocked: clearance", "lab → (the bus) redacted")
	shown.expect(t, "detail", "publish "+markup+`\u{202e} at low`, "deliver results.1 at high", "publish stats at low")
	shown.expect(t, "reason", "not "+markup+`\u{202e}`, "", "left out: result", "only a view was sent")
	shown.expect(t, "time", "2 times, last ", "", "")
	shown.expect(t, "flow", "kiosk → trial hours low 2", "trial → kiosk hours low 2", "(the bus) → kiosk other low 1")
	shown.expect(t, "img")
	if text := strings.Join(shown.texts("body"), ""); strings.Contains(text, secret) {
		t.Errorf("the page shows a payload: %s", text)
	}

	locked := browse(t, link+"stale")
	locked.expect(t, "notice", "This page needs a token")
	locked.expect(t, "service")
}
