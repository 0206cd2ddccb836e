package filewatch

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func write(t *testing.T, name, content string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Error(err)
	}
}

func TestFollowLoadsEachChangeOnceItIsAtRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		name, loads := filepath.Join(t.TempDir(), "keys"), make(chan string, 10)
		expect := func(want ...string) {
			t.Helper()
			time.Sleep(4 * Interval)
			var got []string
			for len(loads) > 0 {
				got = append(got, <-loads)
			}
			if !slices.Equal(got, want) {
				t.Fatalf("loaded %.20q, want %.20q", got, want)
			}
		}
		write(t, name, "first")
		before := StateOf(name)
		write(t, name, "half")
		go Follow(t.Context(), name, before, func() {
			content, err := os.ReadFile(name)
			if err != nil {
				content = []byte("unreadable")
			}
			loads <- string(content)
		})
		time.Sleep(Interval + SettleTime/2)
		write(t, name, "whole")
		expect("whole")
		write(t, name, "whole")
		expect()
		write(t, name, "")
		expect("")
		if err := os.Remove(name); err != nil {
			t.Fatal(err)
		}
		expect("unreadable")
		for _, size := range []int{maxReadSize + 1, maxReadSize + 2} {
			write(t, name, strings.Repeat("a", size))
			expect(strings.Repeat("a", size))
		}
	})
}

func TestAPipeKeepsItsContent(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	fmt.Fprint(writer, "key")
	if err := writer.Close(); err != nil {
		t.Fatal(err)
	}
	StateOf(fmt.Sprint("/dev/fd/", reader.Fd()))
	if content, err := io.ReadAll(reader); string(content) != "key" {
		t.Errorf("got %q, %v", content, err)
	}
}
