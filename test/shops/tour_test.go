package shops

import (
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

// tour is a shop's long script, with all that may differ when it runs behind sidecars.
type tour struct {
	name, folder string
	command      func(t *testing.T, folder string) []string
	env          []string
	// moreSubjects is added to the end of the shop's tour.yaml.
	moreSubjects string
	// hasBytes is set if a file's chunks are bytes, which tour.yaml does not release.
	hasBytes bool
	// secrets are the values that no low service may receive.
	secrets []string
	// carried is the secret that must reach billing through orders.
	carried string
	refusal refusal
}

// refusal is the step that Sluice must refuse, as its view would lose a field that nobody foresaw.
type refusal struct {
	// step is printed in place of the plain run's, and lacks lists the side effects that do not happen.
	step, lacks string
	// subject and field are what the record names.
	subject, field string
}

var (
	emails       = []string{"ada@example.com", "ben@example.com"}
	usualSecrets = append([]string{"ben.home@example.com", "4000000000000002", "9 Elm Row", "token-of-ada", "token-of-ben"}, emails...)
	withSettings = append([]string{"correct-horse"}, usualSecrets...)

	moleculerRefusal = refusal{
		step:  `gateway new-filter {"error":{"name":"RequestTimeoutError","code":504,"retryable":true}}`,
		lacks: `users mail {"to":"ada@example.com","orders":1}`, subject: "MOL.REQ.orders", field: "params.year",
	}
)

var tours = []tour{
	{name: "Moleculer", folder: "moleculer", command: nodeTour, secrets: withSettings, carried: "9 Elm Row", refusal: moleculerRefusal},
	{
		name: "Moleculer with MessagePack", folder: "moleculer", command: nodeTour, secrets: withSettings, carried: "9 Elm Row", refusal: moleculerRefusal,
		env: []string{"SERIALIZER=MsgPack"}, moreSubjects: "  MOL.>: {format: msgpack}\n", hasBytes: true,
	},
	{
		name: "NestJS", folder: "nestjs", command: nodeTour, secrets: usualSecrets, carried: "9 Elm Row",
		refusal: refusal{step: `gateway new-filter {"replies":[],"error":{"statusCode":502}}`, subject: "orders.find", field: "data.year"},
	},
	{
		name: "service API", folder: "micro", command: goTour, secrets: append([]string{"4111111111111111"}, withSettings...), carried: "9 Elm Row",
		refusal: refusal{
			step:    `gateway new-filter {"header":{"Nats-Service-Error":["orders did not answer"],"Nats-Service-Error-Code":["502"]}}`,
			subject: "orders.find", field: "year",
		},
	},
	{
		name: "Watermill", folder: "watermill", command: goTour, secrets: append([]string{"token-of-ada", "token-of-ben"}, emails...), carried: "ada@example.com",
		refusal: refusal{step: `orders new-filter {"error":"refused"}`, subject: "cancel_orders", field: "year"},
	},
}

func nodeTour(t *testing.T, folder string) []string {
	return []string{inNode(t, folder)[0], testproc.Absolute(t, folder+"/tour.mjs")}
}

func goTour(t *testing.T, folder string) []string { return append(inGo(t, folder), "tour") }

// Sluice never changes what a system does in silence.
func TestEnforcementChangesOnlySecretsAndRecordedRefusals(t *testing.T) {
	for _, tour := range tours {
		t.Run(tour.name, func(t *testing.T) {
			t.Parallel()
			tour.compare(t)
		})
	}
}

func (tour tour) compare(t *testing.T) {
	command := tour.command(t, examples+tour.folder)
	folder := testproc.NewFolder(t).With(tour.env...)
	folder.Write("sluice.yaml", testproc.ReadFile(t, examples+tour.folder+"/tour.yaml")+tour.moreSubjects)
	if tour.folder == "watermill" {
		must(t, os.CopyFS(folder.Path+"/shoppb", os.DirFS(examples+tour.folder+"/shoppb")))
	}
	folder.Run(testproc.Sluice(t), "check")
	if tour.hasBytes {
		// No shape bounds bytes, so check warns of that release, once for each secret.
		folder.Write("sluice.yaml", strings.Replace(folder.Read("sluice.yaml"), "{data.type:", "{data: any, data.type:", 1))
		folder.Start(testproc.Sluice(t), "check").Exits(1).Await(`(?s)answers on MOL.RES.>, at data,.*0 errors, 3 warnings`)
	}
	plain := onAPlainBus(t, folder, command)
	enforced := trade(t, folder, command, "--audit-log", "enforced.jsonl")
	t.Logf("behind sidecars:\n%s", enforced.printed)

	for _, secret := range tour.secrets {
		if !strings.Contains(plain.toLow, secret) {
			t.Errorf("%q reaches no low service on a plain bus, so its absence would show nothing", secret)
		}
		if strings.Contains(enforced.toLow, secret) {
			t.Errorf("%q reached a low service", secret)
		}
	}
	if !regexp.MustCompile(`(?m)^billing .*"` + regexp.QuoteMeta(tour.carried) + `"`).MatchString(enforced.printed) {
		t.Errorf("%q did not reach billing", tour.carried)
	}

	want := tour.refusal.apply(t, readSteps(t, plain.printed))
	for _, difference := range differences(want, readSteps(t, enforced.printed), tour.secrets) {
		t.Error(difference)
	}
	tour.refusal.expectRecorded(t, folder.Read("enforced.jsonl"))
}

func onAPlainBus(t *testing.T, folder testproc.Folder, command []string) day {
	bus := strings.TrimPrefix(testbus.Start(t).ClientURL(), "nats://")
	tap := newWiretap(t, bus)
	for _, name := range services {
		address := bus
		if slices.Contains(lowServices, name) {
			address = tap.Address()
		}
		folder = folder.With(strings.ToUpper(name) + "_URL=nats://" + address)
	}
	printed := folder.Run(command[0], command[1:]...)
	return day{printed: printed, toLow: tap.end()}
}

// apply returns the steps of the plain run as they are with the refusal.
func (r refusal) apply(t *testing.T, plain []step) []step {
	refused := readSteps(t, r.step)[0]
	at := slices.IndexFunc(plain, func(s step) bool { return s.name == refused.name })
	if at < 0 || plain[at].equals(refused) {
		t.Fatalf("on a plain bus, %s is missing or fails too", refused.name)
	}
	plain[at] = refused
	for _, effect := range readSteps(t, r.lacks) {
		plain = slices.DeleteFunc(plain, effect.equals)
	}
	return plain
}

// expectRecorded checks that the sender's record names the field, and that no other subject had a message blocked.
func (r refusal) expectRecorded(t *testing.T, log string) {
	t.Helper()
	isRecorded := false
	for line := range strings.Lines(log) {
		var record struct {
			Subject, Verdict, Reason string
			NoView                   string `json:"no_view"`
		}
		must(t, json.Unmarshal([]byte(line), &record))
		if record.Subject == r.subject {
			isRecorded = isRecorded || strings.Contains(record.Reason+record.NoView, "does not list "+r.field+";")
		} else if record.Verdict == "blocked" {
			t.Errorf("another flow was blocked: %s", line)
		}
	}
	if !isRecorded {
		t.Errorf("no record on %s names %s:\n%s", r.subject, r.field, log)
	}
}
