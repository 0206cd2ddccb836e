package streams

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/natsheader"
)

// These tests fail when the linked server gains a feature, until somebody has
// decided what it does to labels. docs/contributing/streams.md says how.

// serverStrings returns every string literal in the linked server's source.
var serverStrings = sync.OnceValues(func() (map[string]bool, error) {
	dir, err := exec.Command("go", "list", "-f", "{{.Dir}}", reflect.TypeFor[server.Server]().PkgPath()).Output()
	if err != nil {
		return nil, fmt.Errorf("finding the server's source: %w", err)
	}
	files, err := filepath.Glob(filepath.Join(strings.TrimSpace(string(dir)), "*.go"))
	literals := map[string]bool{}
	for _, name := range slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		for node := range ast.Preorder(file) {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
				text, _ := strconv.Unquote(literal.Value) // it has been parsed
				literals[text] = true
			}
		}
	}
	return literals, err
})

func serverNames(t *testing.T, prefix string) (names []string) {
	t.Helper()
	literals, err := serverStrings()
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range slices.Sorted(maps.Keys(literals)) {
		if rest, ok := strings.CutPrefix(text, prefix); ok && rest != "" && !strings.Contains(rest, " ") {
			names = append(names, rest)
		}
	}
	return names
}

func TestStreamsKnowEveryVerbOfTheServer(t *testing.T) {
	// Only the system account has these, and they are refused as unknown.
	forTheSystem := []string{"ACCOUNT.PURGE.*", "ACCOUNT.STREAM.MOVE.*.*", "ACCOUNT.STREAM.CANCEL_MOVE.*.*", "META.LEADER.STEPDOWN", "META.RESCUE", "SERVER.REMOVE", "SERVER.EVACUATE"}
	partsOfVerbs := []string{">", "ACCOUNT.", "ACCOUNT.>", "CONSUMER.>", "DIRECT.>", "META.>", "SERVER.>", "STREAM.>", "CONSUMER.MSG.NEXT.", "DIRECT.GET"}
	used := map[string]bool{}
	for _, name := range serverNames(t, DefaultPrefix+".") {
		name = strings.ReplaceAll(name, "%s", "*")
		if found := findVerb(name); found != nil {
			used[found.pattern] = true
		} else if !slices.Contains(forTheSystem, name) && !slices.Contains(partsOfVerbs, name) {
			t.Errorf("the server has the verb %s: give it a row in verbs", name)
		}
	}
	for _, row := range verbs {
		if !used[row.pattern] {
			t.Errorf("the server no longer has the verb %s", row.pattern)
		}
	}
}

func TestStreamsKnowEveryAnswerOfTheServer(t *testing.T) {
	// A get's answer is judged as the message that it holds. The others follow requests that are refused.
	withheld := []string{
		"stream_msg_get", "stream_snapshot", "stream_restore", "stream_cancel_move", "stream_evacuate_peer", "consumer_evacuate_peer",
		"consumer_remove_peer", "account_purge", "meta_leader_stepdown", "meta_rescue", "meta_server_evacuate", "meta_server_remove",
	}
	names := serverNames(t, answerPrefix)
	for _, name := range names {
		if _, known := answers[name]; known == slices.Contains(withheld, strings.TrimSuffix(name, "_response")) {
			t.Errorf("the server has the answer %s: give it a row in answers, or list it here as withheld", name)
		}
	}
	for name := range answers {
		if !slices.Contains(names, name) {
			t.Errorf("the server no longer has the answer %s", name)
		}
	}
}

func TestStreamsKnowEveryHeaderOfTheServer(t *testing.T) {
	// Only servers set these, so from a service they are refused as unknown.
	refused := []string{"Counter-Sources", "No-Masking", "Server-Xkey", "Stream-Identity", "Trace-Origin-Account"}
	prefixes := []string{"Batch-", "Expected-"}
	names := serverNames(t, "Nats-")
	for _, name := range names {
		if known := natsheader.Find([]byte("Nats-"+name), nil).Effect != natsheader.Unknown; known == (slices.Contains(refused, name) || slices.Contains(prefixes, name)) {
			t.Errorf("the server has the header Nats-%s: give it a row in internal/natsheader, or list it here as refused", name)
		}
	}
	for name := range natsheader.Names() {
		if name = strings.TrimPrefix(name, "Nats-"); !slices.Contains(names, name) && !strings.HasPrefix(name, "Service-Error") {
			t.Errorf("the server no longer has the header Nats-%s", name)
		}
	}
}

// Requests are decoded with the server's own types, so a new field would pass unchecked.
func TestStreamsKnowEveryFieldOfTheServer(t *testing.T) {
	found := map[string]bool{}
	for _, request := range []any{
		server.StreamConfigRequest{}, server.CreateConsumerRequest{}, server.JSApiMsgGetRequest{}, server.JSApiConsumerGetNextRequest{},
		server.JSApiStreamInfoRequest{}, server.JSApiStreamNamesRequest{}, server.JSApiStreamListRequest{}, server.JSApiConsumersRequest{},
		server.JSApiStreamPurgeRequest{}, server.JSApiMsgDeleteRequest{}, server.JSApiLeaderStepdownRequest{}, server.JSApiStreamRemovePeerRequest{},
		server.JSApiConsumerPauseRequest{}, server.JSApiConsumerUnpinRequest{}, server.JSApiConsumerResetRequest{}, server.ConsumerNakOptions{},
		// Answers, which could come to tell more of what is stored.
		server.StreamInfo{}, server.ConsumerInfo{}, server.StoredMsg{}, server.PubAck{},
	} {
		addFields(found, reflect.TypeOf(request))
	}
	pinned, err := os.ReadFile("testdata/server-fields.txt")
	if err != nil {
		t.Fatal(err)
	}
	for field := range strings.FieldsSeq(string(pinned)) {
		if !found[field] {
			t.Errorf("the server no longer has the field %s", field)
		}
		delete(found, field)
	}
	for _, field := range slices.Sorted(maps.Keys(found)) {
		t.Errorf("the server has the field %s: check what it reads, moves or shows, then add it to testdata/server-fields.txt", field)
	}
}

func addFields(found map[string]bool, of reflect.Type) {
	for of.Kind() == reflect.Pointer || of.Kind() == reflect.Slice || of.Kind() == reflect.Map {
		of = of.Elem()
	}
	if of.Kind() != reflect.Struct || of.PkgPath() != reflect.TypeFor[server.Server]().PkgPath() {
		return
	}
	for field := range of.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.IsExported() {
			if name == "" {
				name = field.Name
			}
			found[of.Name()+"."+name] = true
			addFields(found, field.Type)
		}
	}
}
