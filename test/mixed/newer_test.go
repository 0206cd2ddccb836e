package mixed

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

// newerFile has between « and » what only today's sidecars have loaded.
const newerFile = `
«secrets: {card: {label: high}}»
policy: [rules.rego]
services:
  kiosk:  {clearance: low,  show_labels: true}
  doctor: {clearance: high, show_labels: true, labelling: declared}
subjects:
  admit: {params: {ward: high«, card: high»}, view: low}
  note:  {params: {ward: high}, max: high, view: low}
  order: {max: high«, sealed: {card: card}»}
`

// testNewerFile checks that a sidecar of the second release shows no more than today's sender meant it to.
func testNewerFile(t *testing.T, binary string) {
	f := startFleet(t, binary, oldAndNew(newerFile))
	t.Run("a field that only the sender knows to be high", func(t *testing.T) {
		admitted := f.connect(t, "kiosk", released).listen("admit")
		f.connect(t, "doctor", current).send("admit", "", record)
		admitted.next(`{"name":"Ann"}`, isLow)
	})
	t.Run("a classified message with a declared field", func(t *testing.T) {
		notes, doctor := f.connect(t, "kiosk", released).listen("note"), f.connect(t, "doctor", current)
		doctor.send("note", "", `{"name":"Eve","ward":"W7"}`)
		doctor.send("note", "", `{"name":"Ann","ward":"W7"}`)
		notes.next(`{"name":"Ann"}`, isLow)
	})
	t.Run("a sealed value", f.carriesSealedText)
}

// carriesSealedText has a low service hand a card on, through a sidecar that knows nothing of sealing.
func (f fleet) carriesSealedText(t *testing.T) {
	const order = `{"card":"SECRET"}`
	kiosk, doctor := f.connect(t, "kiosk", released), f.connect(t, "doctor", current)
	carried, whole := kiosk.listen("order"), f.connect(t, "doctor", released).listen("order")
	doctor.send("order", "", order)
	whole.next(order, isHigh)
	var view struct{ Card string }
	must(t, json.Unmarshal(receive(t, carried.messages).Data, &view))
	if !strings.HasPrefix(view.Card, "sealed1") {
		t.Fatalf("the low service got the card %q", view.Card)
	}
	opened := doctor.listen("order")
	kiosk.send("order", "", fmt.Sprintf(`{"card":%q}`, view.Card))
	opened.next(order, isHigh)
}
