package format_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/detect"
	"github.com/sluice/sluice/internal/format"
)

func TestAPathIsBoundedInLength(t *testing.T) {
	var body format.Body
	body.Reset(nil, nil, []byte(strings.Repeat(`{"`+strings.Repeat("k", 30)+`":`, 50)+"1"+strings.Repeat("}", 50)))
	tree, err := body.Tree()
	if err != nil {
		t.Fatal(err)
	}
	if path := tree.PathOf(tree.Len()-1, detect.Set{}); !strings.HasPrefix(path, "kkk") || len(path) > 210 {
		t.Errorf("got %s", path)
	}
}

func TestName(t *testing.T) {
	for _, name := range []string{"id", "address_line_1", "sha256", "X-B3-TraceId", "$ref", "@type", "größe", "parentID", "XMLHttpRequestUpload", "isHTTPSEnabledForURL", "maxRetriesPerMsg", "billingAddressLine2"} {
		if format.Name([]byte(name)) != name {
			t.Errorf("%q is folded", name)
		}
	}
	for _, data := range []string{"", "7", "u1234", "a@b.org", "Ann Lee", "a\x1b[2J", "a\u202e", "a\x9b", "kXbQzRtYwPlMn", "QmzKrTbwXa7LpdNc", "ZsbVuqLLmAeTkCwy", "a.b", strings.Repeat("a", 41)} {
		if format.Name([]byte(data)) != "*" {
			t.Errorf("%q is shown", data)
		}
	}
}
