package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/internal/testbed/testproc"
)

const sampleKeyring = "../../internal/keyring/testdata/v2.keys"

// checkInNode gives a file of vectors to the second implementation, which must end by printing want.
func checkInNode(t *testing.T, vectors, want string) {
	t.Helper()
	const program = "testdata/sealed/"
	node := testproc.Need(t, "node", script)
	if _, err := os.Stat(program + "node_modules"); err != nil {
		testproc.LeaveOut(t, "test/interop/"+program+"node_modules", script)
	}
	folder := testproc.NewFolder(t)
	folder.Write("vectors.json", vectors)
	got := folder.Run(node, testproc.Absolute(t, program+"check.js"), testproc.Absolute(t, sampleKeyring), "vectors.json")
	if strings.TrimSpace(got) != want {
		t.Errorf("Node printed %q, want %q", got, want)
	}
}

func TestNodeOpensTheVectorsOfSealedText(t *testing.T) {
	t.Parallel()
	checkInNode(t, testproc.ReadFile(t, "../../internal/seal/testdata/v1-vectors.json"), "opened 27, refused 14, addresses 4")
}

func TestValidatorsTakeASealedAddressOfEveryLength(t *testing.T) {
	t.Parallel()
	ring, err := keyring.Load(sampleKeyring)
	if err != nil {
		t.Fatal(err)
	}
	type vector struct {
		Secret string `json:"secret"`
		Stable bool   `json:"stable"`
		Email  bool   `json:"email"`
		Kind   string `json:"kind"`
		Value  string `json:"value"`
		Text   string `json:"text"`
	}
	var opens []vector
	for stable, longest := range map[bool]int{true: 123, false: 111} {
		for value := "a@b.org"; len(value) <= longest; value = "a" + value {
			text, err := ring.Seals().Seal(nil, &seal.Secret{Name: "email", Stable: stable, Form: seal.Email}, format.Text, []byte(value))
			if err != nil {
				t.Fatal(err)
			}
			opens = append(opens, vector{"email", stable, true, "text", value, string(text)})
		}
	}
	vectors, err := json.Marshal(map[string][]vector{"opens": opens})
	if err != nil {
		t.Fatal(err)
	}
	checkInNode(t, string(vectors), fmt.Sprintf("opened %d, refused 0, addresses %[1]d", len(opens)))
}
