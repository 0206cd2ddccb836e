package store

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/internal/testbed/testbus"
)

// The files in testdata were written by the first version of the format. Every
// later version has to read them.
func TestStoredSamplesStillOpen(t *testing.T) {
	const id = "aaaaabbbbbcccccdddddeeeeee"
	sample := func(name string) string {
		text, err := os.ReadFile(filepath.Join("testdata", name))
		if err != nil {
			t.Fatal(err)
		}
		return strings.TrimSpace(string(text))
	}
	keys, err := LoadKeys("testdata/sample-keys.txt")
	if err != nil {
		t.Fatal(err)
	}
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	s.SetKeys(keys)
	put := func(name string) {
		encrypted, err := hex.DecodeString(sample(name))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := rawBucket(t, s).Put(t.Context(), id, encrypted); err != nil {
			t.Fatal(err)
		}
	}
	keep(t, s, Value{})
	put("v1-resolved.hex")
	await(s, id, 0).gives(t, result)
	put("v1-pending.hex")
	await(s, id, 0).gives(t, Value{Label: "mid", Subject: "lab.detect", Code: 408})

	ticket, err := s.Open(sample("v1-ticket.txt"))
	if want := (Ticket{ID: id, Context: "mid", Deadline: time.UnixMilli(1e12), revision: 7}); err != nil || ticket != want {
		t.Fatalf("the ticket opens as %+v, %v", ticket, err)
	}
}

func TestTamperedOrSwappedRecordGivesNoValue(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	id, other := keep(t, s, result), keep(t, s, Value{Label: "low"})
	kv := rawBucket(t, s)
	entry, err := kv.Get(t.Context(), id)
	if err != nil {
		t.Fatal(err)
	}
	genuine := entry.Value()
	readAs := func(id string, encrypted []byte) wait {
		if _, err := kv.Put(t.Context(), id, encrypted); err != nil {
			t.Fatal(err)
		}
		return await(s, id, 0)
	}
	for i := range genuine {
		changed := bytes.Clone(genuine)
		changed[i] ^= 1
		readAs(id, changed).fails(t, ErrTampered)
		readAs(id, genuine[:i]).fails(t, ErrTampered)
	}
	readAs(other, genuine).fails(t, ErrTampered)
	readAs(id, genuine).gives(t, result)
}

func TestOnlyAGenuineTicketResolves(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	id, encrypted, err := s.Begin(t.Context(), Call{Subject: strings.Repeat("long.", 500) + "subject", Context: "high"})
	if err != nil {
		t.Fatal(err)
	}
	if subject.Check(encrypted) != nil || strings.ContainsAny(encrypted, ".*>") || len(encrypted) > 100 {
		t.Fatalf("the ticket %q is not one short token", encrypted)
	}
	forged := []string{"", id, begin(t, s, 0).ID + encrypted[idLength:]}
	for i := range encrypted {
		forged = append(forged, encrypted[:i], encrypted[:i]+string(encrypted[i]^1)+encrypted[i+1:])
	}
	for _, text := range forged {
		if ticket, err := s.Open(text); !errors.Is(err, ErrTampered) {
			t.Fatalf("%q opens as %+v, %v", text, ticket, err)
		}
	}
	if err := s.Resolve(t.Context(), Ticket{ID: id, Deadline: time.Now().Add(time.Hour)}, Value{}); !errors.Is(err, ErrTampered) {
		t.Fatalf("an id alone gave %v", err)
	}
	ticket, err := s.Open(encrypted)
	if err != nil {
		t.Fatal(err)
	}
	resolve(t, s, ticket, result)
	await(s, id, 0).gives(t, result)
}

func TestKeyRotation(t *testing.T) {
	s := storeAt(t, testbus.Start(t).ClientURL(), Options{})
	before := keep(t, s, result)
	_, encrypted, err := s.Begin(t.Context(), Call{})
	if err != nil {
		t.Fatal(err)
	}

	next := GenerateKey()
	s.SetKeys(keysOf(t, next, testKey))
	await(s, before, 0).gives(t, result)
	spanning, err := s.Open(encrypted)
	if err != nil {
		t.Fatal(err)
	}
	resolve(t, s, spanning, result)

	s.SetKeys(keysOf(t, next))
	await(s, spanning.ID, 0).gives(t, result)
	await(s, before, 0).fails(t, errUnknownKey)

	s.SetKeys(nil)
	await(s, spanning.ID, 0).fails(t, errNoKey)
}

func TestFilesOnDiskHoldNoPlaintext(t *testing.T) {
	folder := t.TempDir()
	bus := testbus.Start(t, func(o *server.Options) { o.StoreDir = folder })
	s := storeAt(t, bus.ClientURL(), Options{})
	begin(t, s, 0)
	resolve(t, s, begin(t, s, 0), result)
	const control = "written in clear"
	if _, err := rawBucket(t, s).PutString(t.Context(), "control", control); err != nil {
		t.Fatal(err)
	}
	bus.Shutdown()
	bus.WaitForShutdown()

	var disk []byte
	err := filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		disk = append(disk, content...)
		return err
	})
	if err != nil || !bytes.Contains(disk, []byte(control)) {
		t.Fatalf("the search would not find plaintext: %v", err)
	}
	for _, secret := range []string{string(result.Payload), "text/plain", result.Label, result.From, result.Subject} {
		if bytes.Contains(disk, []byte(secret)) {
			t.Errorf("%q is on disk", secret)
		}
	}
}

func TestKeyFilesAsEditorsSaveThem(t *testing.T) {
	second := GenerateKey()
	want := keysOf(t, testKey, second)
	text := "# current\r\n  " + testKey + " \r\n\r\n" + second + "\r\n"
	utf16 := []byte{0xff, 0xfe}
	for _, c := range []byte(text) {
		utf16 = append(utf16, c, 0)
	}
	for _, content := range [][]byte{[]byte(text), []byte("\xef\xbb\xbf" + text), utf16} {
		if got, err := ParseKeys(content); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %v, %v", content[:12], got, err)
		}
	}
}

func TestKeysStayOutOfErrorsAndLogs(t *testing.T) {
	secret := strings.TrimPrefix(testKey, keyPrefix)
	for content, want := range map[string]string{
		"# none\n":                      "no key in it",
		secret:                          "line 1 does not start with",
		"sluice-key-v2:" + secret:       "line 1 does not start with",
		"\n" + testKey[:len(testKey)-4]: "line 2 is not a whole key",
		testKey + testKey:               "line 1 is not a whole key",
	} {
		_, err := ParseKeys([]byte(content))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret[:8]) {
			t.Errorf("got %v, want %q and no key", err, want)
		}
	}
	keys := keysOf(t, testKey)
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		if got, want := fmt.Sprintf(verb, keys), fmt.Sprintf("keys[%x]", keys.all[0].id); got != want {
			t.Errorf("%s prints %s", verb, got)
		}
	}
}

func FuzzRecordDecodesToWhatItEncodes(f *testing.F) {
	f.Add(record{kind: kindResolved, Value: result}.encode())
	f.Add([]byte{2, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1})
	f.Fuzz(func(t *testing.T, plain []byte) {
		first, err := decodeRecord(plain)
		if err != nil || first.kind == kindPending {
			return
		}
		if second, err := decodeRecord(first.encode()); err != nil || !reflect.DeepEqual(first.Value, second.Value) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
