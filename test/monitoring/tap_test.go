package monitoring

import (
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testproc"
)

// tap starts "sluice tap" on some services' sidecars, and waits until it watches them.
func (s *system) tap(services []string, flags ...string) *testproc.Process {
	s.t.Helper()
	args := append([]string{"tap", "--admin-token-file", "admin-token"}, flags...)
	for _, name := range services {
		args = append(args, s.sidecars[name].Admin)
	}
	tap := s.Start(testproc.Sluice(s.t), args...)
	for _, name := range services {
		tap.Await(s.sidecars[name].Admin + ": watching")
	}
	return tap
}

func TestTapFiltersTheFlowsOfSeveralSidecars(t *testing.T) {
	t.Parallel()
	all := []string{"lab", "ward", "kiosk"}
	s := newSystem(t, clinicConfig).start(all...)
	results := s.subscribe("ward", "results.>")
	s.subscribe("kiosk", "results.>")
	const (
		leak      = "publish lab> news blocked"
		sent      = "publish lab> results.1 allowed"
		delivered = "deliver lab>ward results.1 allowed"
		withheld  = "deliver lab>kiosk results.1 blocked"
	)
	taps := map[*testproc.Process][]string{
		s.tap(all, "--format=json", "-n4"):                        {withheld, delivered, leak, sent},
		s.tap(all, "--format=json", "-n2", "--verdict=blocked"):   {withheld, leak},
		s.tap(all, "--format=json", "-n1", "--service=ward"):      {delivered},
		s.tap(all, "--format=json", "-n3", "--subject=results.*"): {withheld, delivered, sent},
	}
	s.publish("lab", "news", secret)
	s.publish("lab", "results.1", secret)
	expectNext(t, results, secret)
	for tap, want := range taps {
		var got []string
		for _, r := range parseRecords(t, tap.Exits(0).Stdout()) {
			got = append(got, r.Action+" "+r.Sender+">"+r.Receiver+" "+r.Subject+" "+string(r.Verdict))
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("a tap showed %q, want %q", got, want)
		}
	}
}

func TestTapShowsTextAndOutlivesASidecar(t *testing.T) {
	t.Parallel()
	s := newSystem(t, clinicConfig).start("lab")
	tap := s.tap([]string{"lab"})
	s.publish("lab", "news.\x1b[2J\u202e", secret)
	tap.Await(`blocked +publish +lab -> \? +news\.\\x1b\[2J\\u202e `)
	s.sidecars["lab"].Await("msg=blocked")
	if shown := tap.Output() + s.sidecars["lab"].Output(); strings.ContainsAny(shown, "\x1b\u202e") || strings.Contains(shown, secret) {
		t.Errorf("the terminal got %q", shown)
	}

	s.stop("lab")
	tap.Await("its flows are missed until it is back")
	s.startOne("lab", "--admin", s.sidecars["lab"].Admin)
	tap.Await(`(?s)watching.*watching`)
	s.publish("lab", "results.2", secret)
	tap.Await(`allowed +publish +lab -> \? +results\.2 \[high\]`)
	tap.Stop()
}

func TestTheAdminPortKeepsFlowsFromThoseWithoutAToken(t *testing.T) {
	t.Parallel()
	s, sluice := newSystem(t, clinicConfig).start("lab"), testproc.Sluice(t)
	guarded, plain := s.sidecars["lab"].Admin, s.Sidecar("ward", s.bus, "--keyring", "keys/ward.keys").Admin
	s.Start(sluice, "tap", "--admin-token-file", "metrics-token", guarded).Exits(1).Await("token")
	s.Start(sluice, "tap", "--admin-token-file", "admin-token", plain).Exits(1).Await("--admin-token-file")
	for _, c := range []struct {
		url, token string
		want       int
	}{
		{guarded + "/healthz", "", 200},
		{guarded + "/readyz", "", 200},
		{guarded + "/metrics", "", 401},
		{guarded + "/metrics", metricsToken, 200},
		{guarded + "/tap", "", 401},
		{guarded + "/state", adminToken, 404},
		{plain + "/metrics", "", 200},
	} {
		if status, _ := get(t, c.url, c.token); status != c.want {
			t.Errorf("%s with token %q: status %d, want %d", c.url, c.token, status, c.want)
		}
	}
}
