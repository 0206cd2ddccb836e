package tworun

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	sealedText  = regexp.MustCompile(`sealed1[a-z2-7]{40,}`)
	sealedField = regexp.MustCompile(`"([sk])":"(sealed1[a-z2-7]+)"`)
)

// carried marks a message in which a low service hands sealed text on.
const carried = `,"carried":true`

// sealedMembers returns the fields s and k. The values of s differ between the runs in their text, their
// length and in which are equal. Those of k are a stable secret, so the same ones are equal in both runs.
func (w *world) sealedMembers(s *service) string {
	if note, key := s.carries["s"], s.carries["k"]; note != "" && key != "" && !w.oneIn(4) {
		if w.oneIn(4) {
			note, key = key, note // which must open nothing
		}
		return fmt.Sprintf(`,"s":%q,"k":%q%s`, note, key, carried)
	}
	// A service that is not trusted, or that states its own labels, may know less than the run's secret.
	source := s.public
	if s.knowsSecrets && s.labelling != tracked {
		source = w.secrets
	}
	note := source.with(fmt.Sprint(source.with(fmt.Sprint(w.spoken))[0] % 3))
	return fmt.Sprintf(`,"s":%q,"k":%q`, note.token()+strings.Repeat("!", int(note[4]%2)), source.with(fmt.Sprint("key", w.IntN(3))).token())
}

func (s *service) pickUpSealedTexts(f frame) {
	for _, field := range sealedField.FindAllStringSubmatch(f.body, -1) {
		s.carries[field[1]] = field[2]
	}
}

// numberSealedTexts keeps of each sealed text only what is public: its length, and which earlier one it equals.
func (s *service) numberSealedTexts(text string) string {
	return sealedText.ReplaceAllStringFunc(text, func(sealed string) string {
		if !slices.Contains(s.sealedTexts, sealed) {
			s.sealedTexts = append(s.sealedTexts, sealed)
		}
		return fmt.Sprintf("<sealed %d of %d>", slices.Index(s.sealedTexts, sealed), len(sealed))
	})
}

// maskedFrame is a frame with its masked text, and that again without any sealed text.
type maskedFrame struct {
	frame
	text, bare string
}

// inMaskedOrder sorts frames in an order that depends neither on timing nor on sealed text.
func inMaskedOrder(frames []frame) (sorted []maskedFrame) {
	for _, f := range frames {
		text := f.masked()
		sorted = append(sorted, maskedFrame{f, text, sealedText.ReplaceAllString(text, "")})
	}
	slices.SortStableFunc(sorted, func(a, b maskedFrame) int { return strings.Compare(a.bare, b.bare) })
	return sorted
}

func TestSealedTextsKeepTheirLengthsAndEqualities(t *testing.T) {
	a, b, longer := "sealed1"+strings.Repeat("a", 64), "sealed1"+strings.Repeat("b", 64), "sealed1"+strings.Repeat("b", 72)
	numbered := func(texts ...string) string { return new(service).numberSealedTexts(strings.Join(texts, " ")) }
	if numbered(a, b) != numbered(b, a) || numbered(a, b) == numbered(a, a) || numbered(a, b) == numbered(a, longer) {
		t.Errorf("got %q, %q, %q and %q", numbered(a, b), numbered(b, a), numbered(a, a), numbered(a, longer))
	}
}
