package figure_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/sluice/sluice/examples/clinic"
	"github.com/sluice/sluice/examples/clinic/figure"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar/embedded"
)

func run(t *testing.T, yaml string) figure.Report {
	t.Helper()
	described, err := config.Parse("sluice.yaml", []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	engine, err := policy.New(t.Context(), described, policy.Options{})
	if err != nil {
		t.Fatal(err)
	}
	feed := new(audit.Feed)
	system, err := embedded.Start(t.Context(), embedded.Options{Policy: engine, Feed: feed, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer system.Close()
	services, err := figure.Start(t.Context(), system.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer services.Close()
	return services.Run(t.Context(), feed)
}

func TestTheClinicIsThePapersFigure(t *testing.T) {
	if report := run(t, clinic.Config); !report.Matches {
		t.Errorf("it differs:\n%s", strings.Join(report.Differences, "\n"))
	}
}

func TestAnotherOutcomeIsReported(t *testing.T) {
	for name, test := range map[string]struct{ old, changed, want string }{
		"a cleared receptionist": {
			"receptionist: {clearance: low}", "receptionist: {clearance: high}",
			"should reach [doctor patient-1], but reached [doctor patient-1 receptionist]",
		},
		"a cleared service": {
			"service:      {clearance: low}", "service: {clearance: high, labelling: declared}",
			"missing: (future) -> service get lab.detect high blocked future",
		},
		"signals that carry nothing high": {
			"{max: high}", "{max: low}",
			"unexpected: proxy -> doctor publish signal.doctor high blocked interface",
		},
	} {
		t.Run(name, func(t *testing.T) {
			report := run(t, strings.Replace(clinic.Config, test.old, test.changed, 1))
			var text strings.Builder
			if err := report.Print(&text); err != nil {
				t.Fatal(err)
			}
			if report.Matches || !strings.Contains(text.String(), test.want) {
				t.Errorf("the report lacks %q:\n%s", test.want, &text)
			}
		})
	}
}
