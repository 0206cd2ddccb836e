package streams

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestSavedSharesOpenUntilTheyAreReset(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata")); err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		reset bool
		want  []string
	}{{false, []string{"lab"}}, {true, nil}, {false, nil}} {
		var shares Shares
		if err := shares.Open(dir, "v1", step.reset); err != nil || !slices.Equal(shares.Owners("deliver.jobs"), step.want) {
			t.Errorf("%+v: got %v, %v", step, shares.Owners("deliver.jobs"), err)
		}
	}
	if err := os.WriteFile(filepath.Join(dir, "v2.shares"), []byte(`{"version":2}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := new(Shares).Open(dir, "v2", false); err == nil || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("a later format gives %v", err)
	}
}

func TestShortLivedSharesDoNotPushOutALastingOne(t *testing.T) {
	var shares Shares
	for i := range maxShares + 2 {
		name := strconv.Itoa(i)
		if err := shares.add(Push{Stream: "S", Consumer: name, Owner: "lab", Subject: name, Lasting: i == 0}); err != nil {
			t.Fatal(err)
		}
	}
	if len(shares.pushes) != maxShares || shares.Owners("0") == nil || shares.Owners("1") != nil {
		t.Errorf("%d are listed, starting with %v", len(shares.pushes), shares.pushes[:2])
	}
}
