package interop

import (
	"os"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

// cliVariable names the nats binary. One on the PATH is not used, as other
// versions word their output differently.
const cliVariable = "SLUICE_TEST_NATS_CLI"

const (
	secret       = "positive"
	notCleared   = "blocked by Sluice rule clearance"
	noResponders = "No responders are available"
)

// terminal runs the CLI as one service.
type terminal struct {
	testproc.Folder
	t       *testing.T
	program string
}

// start takes a command line whose arguments have no spaces.
func (u terminal) start(line string) *testproc.Process {
	u.t.Helper()
	return u.Start(u.program, strings.Fields(line)...)
}

// run expects an exit code and some text, and returns all the output.
func (u terminal) run(line string, code int, texts ...string) string {
	u.t.Helper()
	output := u.start(line).Exits(code).Output()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			u.t.Fatalf("nats %s did not print %q:\n%s", line, text, output)
		}
	}
	return output
}

// refused is run for a command that must not get the secret.
func (u terminal) refused(line string, code int, texts ...string) {
	u.t.Helper()
	if output := u.run(line, code, texts...); strings.Contains(output, secret) {
		u.t.Fatalf("nats %s printed the secret:\n%s", line, output)
	}
}

// until repeats a command until it prints a text, since the CLI says that it
// listens before the bus knows.
func (u terminal) until(line, text string) {
	u.t.Helper()
	testbus.Eventually(u.t, "nats "+line+" prints "+text, func() bool { return strings.Contains(u.run(line, 0), text) })
}

func TestNatsCLI(t *testing.T) {
	t.Parallel()
	program := os.Getenv(cliVariable)
	if program == "" {
		testproc.LeaveOut(t, "the nats CLI in "+cliVariable, script)
	}
	for name, session := range map[string]func(t *testing.T, lab, ward, kiosk terminal){
		"pub and sub": pubAndSub, "request and future": requestAndFuture, "stream and consumer": streamAndConsumer,
		"kv": keyValue, "object": objects, "micro": micro,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startClinic(t, "testdata/sluice.yaml")
			as := func(service string) terminal {
				return terminal{c.With("NATS_URL="+c.sidecars[service].URL, "NATS_TIMEOUT=20s",
					"HOME="+c.Path, "XDG_CONFIG_HOME="+c.Path, "XDG_DATA_HOME="+c.Path), t, program}
			}
			session(t, as("lab"), as("ward"), as("kiosk"))
		})
	}
}

func pubAndSub(t *testing.T, lab, ward, kiosk terminal) {
	charts, screen := ward.start("sub *.today"), kiosk.start("sub *.today")
	testbus.Eventually(t, "both listen", func() bool {
		kiosk.run("pub test.today hello", 0)
		return strings.Contains(charts.Stdout(), "hello") && strings.Contains(screen.Stdout(), "hello")
	})
	lab.run("pub results.today "+secret+" -H Ward:three", 0)
	charts.Await(`Ward: three\s+` + secret)
	lab.run("pub news.today "+secret, 1, `Permissions Violation for Publish to "news.today"`)
	kiosk.run("pub news.today closing", 0)
	charts.Await("closing")
	screen.Await("closing")
	if strings.Contains(screen.Output(), secret) || strings.Contains(charts.Output(), "Sluice") {
		t.Errorf("the kiosk saw:\n%s\nthe ward saw:\n%s", screen.Output(), charts.Output())
	}
}

func requestAndFuture(_ *testing.T, lab, ward, kiosk terminal) {
	server := lab.start("reply lab.detect " + secret)
	ward.until("request lab.detect sample", secret)
	kiosk.refused("request lab.detect sample", 0, noResponders)
	server.Await("Permissions Violation for Publish")
	ward.run("request lab.detect sample", 0, secret)

	get := "request $SLUICE.GET." + strings.TrimSpace(kiosk.run("request --raw $SLUICE.CALL.lab.detect sample", 0)) + " now"
	kiosk.refused(get, 0, "Nats-Service-Error-Code: 403", "Sluice-Denied: future")
	ward.run(get, 0, secret)
}

func streamAndConsumer(_ *testing.T, lab, ward, kiosk terminal) {
	kiosk.run("stream add CLINIC --subjects results.>,notices.> --defaults", 0, "Stream CLINIC was created")
	lab.run("pub --jetstream results.1 "+secret, 0, "Sequence: 1")
	kiosk.run("pub --jetstream notices.1 closing", 0, "Sequence: 2")
	kiosk.run("stream ls --names", 0, "CLINIC")
	kiosk.run("stream info CLINIC --json", 0, `"messages": 2`)

	kiosk.refused("stream get CLINIC 1", 1, notCleared)
	kiosk.run("stream get CLINIC --last-for notices.1", 0, "closing")
	ward.run("stream get CLINIC 1", 0, secret)
	kiosk.refused("stream subjects CLINIC", 1, notCleared)
	ward.run("stream subjects CLINIC", 0, "results.1", "notices.1")
	kiosk.refused("sub --stream CLINIC --all --count 2", 1, notCleared)
	ward.run("sub --stream CLINIC --all --count 2", 0, secret, "closing")

	kiosk.refused("consumer add CLINIC peek --pull --defaults", 1, notCleared)
	kiosk.run("consumer add CLINIC screen --pull --filter notices.> --defaults", 0)
	kiosk.run("consumer next CLINIC screen", 0, "closing", "Acknowledged")
	ward.run("consumer add CLINIC charts --pull --defaults", 0)
	kiosk.refused("consumer next CLINIC charts", 1, notCleared)
	ward.run("consumer next CLINIC charts", 0, secret, "tries: 1", "Acknowledged")
	ward.run("consumer ls CLINIC --names", 0, "charts", "screen")
	ward.run("consumer rm CLINIC charts --force", 0)

	kiosk.refused("stream purge CLINIC --force", 1, notCleared)
	kiosk.refused("stream rm CLINIC --force", 1, notCleared)
	ward.run("stream rm CLINIC --force", 0)
}

func keyValue(t *testing.T, lab, ward, kiosk terminal) {
	kiosk.run("kv add hours", 0)
	kiosk.run("kv put hours monday nine", 0)
	kiosk.run("kv get hours monday --raw", 0, "nine")
	lab.run("kv put hours monday "+secret, 1)
	kiosk.refused("kv history hours monday", 0, "nine")

	lab.run("kv add records --history 5", 0)
	lab.run("kv create records ann pending", 0)
	watch := ward.start("kv watch records")
	watch.Await("pending")
	lab.run("kv update records ann "+secret+" 1", 0)
	watch.Await(secret)
	ward.run("kv get records ann --raw", 0, secret)
	ward.run("kv history records ann", 0, "pending", secret)
	ward.run("kv ls records", 0, "ann")
	kiosk.refused("kv get records ann", 1, notCleared)
	kiosk.refused("kv ls records", 1, notCleared)
	kiosk.refused("kv watch records", 1, notCleared)
	ward.run("kv del records ann --force", 0)
	watch.Await("DELETE")

	// Here the futures store shares the services' account.
	kiosk.run("request $SLUICE.CALL.lab.detect sample", 0)
	if buckets := ward.run("kv ls --names", 0, "hours", "records"); strings.Contains(buckets, "SLUICE") {
		t.Errorf("the buckets are:\n%s", buckets)
	}
	ward.run("kv ls SLUICE_FUTURES", 1, "reserved")
}

func objects(t *testing.T, lab, ward, kiosk terminal) {
	scan := strings.Repeat(secret+"\n", 300_000) // about twenty chunks
	lab.Write("scan", scan)
	lab.run("object add scans", 0)
	lab.run("object put scans scan --no-progress", 0)
	ward.run("object ls scans", 0, "scan")
	ward.run("object get scans scan --output copy --no-progress", 0)
	if ward.Read("copy") != scan {
		t.Error("the ward's copy differs")
	}
	kiosk.refused("object get scans scan --output leak --no-progress", 1, notCleared)
	kiosk.refused("object ls scans", 1, notCleared)

	kiosk.run("object add leaflets", 0)
	lab.run("object put leaflets scan --no-progress", 1)
	kiosk.run("object put leaflets sluice.yaml --no-progress", 0)
	kiosk.run("object ls leaflets", 0, "sluice.yaml")
	kiosk.run("object get leaflets scan --output leak --no-progress", 1, "not found")
}

func micro(_ *testing.T, lab, ward, kiosk terminal) {
	lab.start("micro serve scanner")
	kiosk.start("micro serve clock")
	ward.until("request scanner.echo ready", "Handler")
	kiosk.until("request clock.echo ready", "Handler")
	kiosk.run("request scanner.echo hello", 0, noResponders)
	ward.run("request scanner.echo hello", 0, "hello")
	ward.run("micro info scanner", 0, "scanner.echo")
	ward.run("micro stats scanner", 0, "echo")
	// The lab's answer to this is blocked, which must not hide the clock.
	kiosk.run("micro list", 0, "clock")
}
