package shops

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/seal"
)

// step is one line of a tour: what a service received or did.
type step struct {
	who, name string
	value     any
}

func (s step) equals(other step) bool { return reflect.DeepEqual(s, other) }

var stepLine = regexp.MustCompile(`^(\S+) +(\S+) +(.+)`)

func readSteps(t *testing.T, printed string) (steps []step) {
	t.Helper()
	for line := range strings.Lines(printed) {
		parts := stepLine.FindStringSubmatch(line)
		if parts == nil {
			t.Fatalf("this is no step: %s", line)
		}
		s := step{who: parts[1], name: parts[2]}
		must(t, json.Unmarshal([]byte(parts[3]), &s.value))
		steps = append(steps, s)
	}
	return steps
}

// differences lists how the enforced run departs from the plain one, other than by keeping secrets from low services.
func differences(plain, enforced []step, secrets []string) (found []string) {
	for i, want := range plain {
		place := want.who + " " + want.name
		if i == len(enforced) || enforced[i].who != want.who || enforced[i].name != want.name {
			return append(found, place+" is missing or out of order")
		}
		var hidden secretList
		if slices.Contains(lowServices, want.who) {
			hidden = secrets
		}
		found = append(found, hidden.differences(place, want.value, enforced[i].value)...)
	}
	for _, extra := range enforced[len(plain):] {
		found = append(found, extra.who+" "+extra.name+" happens only behind sidecars")
	}
	return found
}

// secretList is the values that may be left out, withheld, blanked or sealed, along with any text that holds one.
type secretList []string

// absent stands for a key that an object lacks.
type absent struct{}

func (secrets secretList) differences(path string, plain, enforced any) (found []string) {
	switch plain := plain.(type) {
	case map[string]any:
		if enforced, ok := enforced.(map[string]any); ok {
			keys := maps.Clone(plain)
			maps.Copy(keys, enforced)
			for _, key := range slices.Sorted(maps.Keys(keys)) {
				found = append(found, secrets.differences(path+"."+key, member(plain, key), member(enforced, key))...)
			}
			return found
		}
	case []any:
		if enforced, ok := enforced.([]any); ok && len(enforced) == len(plain) {
			for i := range plain {
				found = append(found, secrets.differences(fmt.Sprintf("%s[%d]", path, i), plain[i], enforced[i])...)
			}
			return found
		}
	}
	text, isText := enforced.(string)
	isHidden := enforced == absent{} || isText && (text == "" || text == format.Withheld || seal.IsText([]byte(text)))
	if reflect.DeepEqual(plain, enforced) || isHidden && secrets.cover(plain) {
		return nil
	}
	return []string{fmt.Sprintf("%s is %#v, but %#v on a plain bus", path, enforced, plain)}
}

func member(object map[string]any, key string) any {
	if value, ok := object[key]; ok {
		return value
	}
	return absent{}
}

// cover reports whether a value is made of secrets alone.
func (secrets secretList) cover(value any) bool {
	switch value := value.(type) {
	case string:
		return slices.ContainsFunc(secrets, func(secret string) bool { return strings.Contains(value, secret) })
	case []any:
		return len(value) > 0 && !slices.ContainsFunc(value, func(item any) bool { return !secrets.cover(item) })
	case map[string]any:
		return secrets.cover(slices.Collect(maps.Values(value)))
	}
	return false
}

func TestOnlyASecretKeptFromALowServiceIsNoDifference(t *testing.T) {
	const plain = `gateway me {"id":1,"mail":{"to":"ada@example.com"},"tags":["a"]}` + "\n" + `billing mail "ada@example.com"` + "\n"
	for _, test := range []struct{ old, edited, want string }{
		{`"mail":{"to":"ada@example.com"},`, ``, ""},
		{`"to":"ada@example.com"`, `"to":"[withheld]"`, ""},
		{`"to":"ada@example.com"`, `"to":"ben@example.com"`, "gateway me.mail.to is"},
		{`"id":1,`, ``, "gateway me.id is"},
		{`"id":1,`, `"id":1,"more":null,`, "gateway me.more is"},
		{`["a"]`, `[]`, "gateway me.tags is"},
		{`["a"]`, `["[withheld]"]`, "gateway me.tags[0] is"},
		{`mail "ada@example.com"`, `mail "[withheld]"`, "billing mail is"},
		{`billing mail "ada@example.com"` + "\n", ``, "billing mail is missing"},
		{`mail "ada@example.com"`, `mail "ada@example.com"` + "\nusers erased 1", "users erased happens only"},
	} {
		enforced := strings.Replace(plain, test.old, test.edited, 1)
		got := strings.Join(differences(readSteps(t, plain), readSteps(t, enforced), emails), "\n")
		if !strings.HasPrefix(got, test.want) || test.want == "" && got != "" {
			t.Errorf("%s\ngot %q, want %q", enforced, got, test.want)
		}
	}
}
