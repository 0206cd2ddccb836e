package mixed

import "testing"

// withholdsCiphertext has a released sidecar meet what it cannot open. It must not take that for the data.
func withholdsCiphertext(t *testing.T, binary string) {
	f := startFleet(t, binary, map[version]string{released: system, current: system + "encrypt: true\n"})
	lab, old, doctor := f.connect(t, "lab", current), f.connect(t, "doctor", released), f.connect(t, "doctor", current)
	oldNotes, notes := old.listen("notes"), doctor.listen("notes")
	lab.send("notes", "", "SECRET")
	notes.next("SECRET", isHigh)
	f.connect(t, "kiosk", current).send("notes", "", "public")
	oldNotes.next("public", isLow)

	requests := lab.listen("detect")
	id := string(receive(t, old.ask("$SLUICE.CALL.detect", "").messages).Data)
	lab.send(requests.next("").Reply, "", "SECRET")
	doctor.ask("$SLUICE.GET."+id, "").next("SECRET", isHigh)
	old.ask("$SLUICE.GET."+id, "").next("", "Nats-Service-Error-Code: 503")
}
