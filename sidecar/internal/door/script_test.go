package door_test

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

// Each file in testdata has a sluice.yaml, and a script that drives real doors without sockets.
// testdata/README.md describes the scripts. Each is a test of its own, so that test/guards can run one alone.

var update = flag.Bool("update", false, "write what the doors do into the scripts, to be reviewed")

func TestScriptOfNotices(t *testing.T)          { play(t, "notices") }
func TestScriptOfLabels(t *testing.T)           { play(t, "labels") }
func TestScriptOfReplies(t *testing.T)          { play(t, "replies") }
func TestScriptOfReplySubjects(t *testing.T)    { play(t, "reply_subjects") }
func TestScriptOfImports(t *testing.T)          { play(t, "imports") }
func TestScriptOfRelays(t *testing.T)           { play(t, "relays") }
func TestScriptOfHeaders(t *testing.T)          { play(t, "headers") }
func TestScriptOfViewsSent(t *testing.T)        { play(t, "views_sent") }
func TestScriptOfViewsReceived(t *testing.T)    { play(t, "views_received") }
func TestScriptOfStoredData(t *testing.T)       { play(t, "stored") }
func TestScriptOfJetStream(t *testing.T)        { play(t, "jetstream") }
func TestScriptOfFutures(t *testing.T)          { play(t, "futures") }
func TestScriptOfEncryption(t *testing.T)       { play(t, "encryption") }
func TestScriptOfEncryptedFutures(t *testing.T) { play(t, "encrypted_futures") }
func TestScriptOfSealedValues(t *testing.T)     { play(t, "sealed") }

// stage is what the scenes of one script share.
type stage struct {
	*testing.T
	folder  string
	engines map[string]*policy.Engine
	// server is nil unless the script has a section of that name.
	server *nats.Conn
}

func (s *stage) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *stage) engine(file string) *policy.Engine {
	if s.engines[file] == nil {
		engine, err := policy.Load(s.Context(), filepath.Join(s.folder, file), policy.Options{Deadline: testbus.Patience})
		s.must(err)
		s.engines[file] = engine
	}
	return s.engines[file]
}

func play(t *testing.T, name string) {
	t.Parallel()
	s, file := &stage{T: t, folder: t.TempDir(), engines: map[string]*policy.Engine{}}, filepath.Join("testdata", name+".txtar")
	archive, err := txtar.ParseFile(file)
	s.must(err)
	for i, section := range archive.Files {
		switch section.Name {
		case "server":
			s.startServer(string(section.Data))
		case "script":
			archive.Files[i].Data = []byte(s.playScript(string(section.Data)))
		default:
			s.must(os.WriteFile(filepath.Join(s.folder, section.Name), section.Data, 0o600))
		}
	}
	if *update {
		s.must(os.WriteFile(file, txtar.Format(archive), 0o600))
	}
}

// startServer starts a bus for the doors' look-ups, and makes a request to its JetStream API for each line.
func (s *stage) startServer(requests string) {
	s.server = testbus.Connect(s, testbus.Start(s).ClientURL())
	for line := range strings.Lines(requests) {
		verb, body, _ := strings.Cut(line, " ")
		answer, err := s.server.Request("$JS.API."+verb, []byte(body), testbus.Patience)
		if s.must(err); strings.Contains(string(answer.Data), `"error"`) {
			s.Fatalf("%s: %s", verb, answer.Data)
		}
	}
}

// playScript returns the script with what the doors did under each step, and fails at the first scene where that differs.
func (s *stage) playScript(script string) string {
	var played []string
	for want := range strings.SplitSeq(strings.TrimSpace(script), "\n\n") {
		scene := newScene(s)
		for line := range strings.SplitSeq(want, "\n") {
			if !strings.HasPrefix(line, " ") {
				scene.step(line)
			}
		}
		got := strings.Join(scene.transcript, "\n")
		if played = append(played, got); got != want && !*update {
			s.Fatalf("got\n%s\n\nwant\n%s", got, want)
		}
	}
	return strings.Join(played, "\n\n") + "\n"
}
