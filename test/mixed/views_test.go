package mixed

import (
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

// viewsSystem has between « and » what the first release cannot read.
const viewsSystem = `
services:
  kiosk:  {clearance: low,  show_labels: true}
  doctor: {clearance: high, show_labels: true, labelling: declared}
  users:  {clearance: high, holds: high«, releases: [
    {subject: [user.>, news], fields: [name]}, {replies: profile, fields: [name]}]»}
subjects:
  user.>: {max: high«, view: low»}
  admit:  {params: {card: high}«, view: low»}
`

const whole, view = `{"name": "Ann", "card": "SECRET"}`, `{"name":"Ann"}`

// long makes a view too large for a header.
func long(body string) string { return strings.Replace(body, "Ann", strings.Repeat("n", 10_000), 1) }

// oldAndNew returns a file without what lies between « and » for the release, and with it for today's sidecars.
func oldAndNew(yaml string) map[version]string {
	return map[version]string{
		released: regexp.MustCompile(`«[^»]*»`).ReplaceAllString(yaml, ""),
		current:  strings.NewReplacer("«", "", "»", "").Replace(yaml),
	}
}

// testViews checks that a sidecar of the first release takes a message with a view for the whole, or withholds it.
func testViews(t *testing.T, binary string) {
	f := startFleet(t, binary, oldAndNew(viewsSystem))
	t.Run("publishes", f.publishedViews)
	t.Run("replies and futures", f.repliedViews)
	t.Run("streams", f.storedViews)
	t.Run("from the release", f.viewsOfTheRelease)
}

func (f fleet) publishedViews(t *testing.T) {
	high, low := f.connect(t, "doctor", released).listen("user.new"), f.connect(t, "kiosk", released).listen("user.new")
	upgraded, news := f.connect(t, "kiosk", current).listen("user.new"), f.connect(t, "kiosk", released).listen("news")
	users := f.connect(t, "users", current)
	for _, body := range []string{whole, long(whole), view} {
		users.send("user.new", "", body)
	}
	high.next(whole, isHigh, "Sluice-View: ")
	high.next(view, isLow)
	low.next(view, isLow) // the last, which left nothing out
	for _, body := range []string{view, long(view), view} {
		upgraded.next(body, isLow)
	}
	// Where only the view leaves, it is the message.
	users.send("news", "", whole)
	news.next(view, isLow)
}

func (f fleet) repliedViews(t *testing.T) {
	users, doctor, kiosk := f.connect(t, "users", current), f.connect(t, "doctor", released), f.connect(t, "kiosk", released)
	requests := users.listen("profile")
	for caller, want := range map[*client][]string{doctor: {whole, isHigh}, kiosk: {view, isLow}} {
		answers := caller.ask("profile", "")
		users.send(requests.next("").Reply, "", whole)
		answers.next(want[0], want[1])
	}
	for body, part := range map[string]string{whole: view, long(whole): long(view)} {
		get := "$SLUICE.GET." + string(receive(t, kiosk.ask("$SLUICE.CALL.profile", "").messages).Data)
		users.send(requests.next("").Reply, "", body)
		doctor.ask(get, "").next(body, isHigh, "Sluice-View: ")
		kiosk.ask(get, "").next("", "Sluice-Denied: future")
		f.connect(t, "kiosk", current).ask(get, "").next(part, isLow)
	}
}

func (f fleet) storedViews(t *testing.T) {
	ctx, users := t.Context(), f.connect(t, "users", current)
	of(users.js.CreateStream(ctx, jetstream.StreamConfig{Name: "USERS", Subjects: []string{"user.stored.*"}}))(t)
	of(users.js.Publish(ctx, "user.stored.small", []byte(whole)))(t)
	of(users.js.Publish(ctx, "user.stored.large", []byte(long(whole))))(t)
	get := func(service string, v version, key string) (*jetstream.RawStreamMsg, error) {
		return of(f.connect(t, service, v).js.Stream(ctx, "USERS"))(t).GetLastMsgForSubject(ctx, "user.stored."+key)
	}
	got := of(get("doctor", released, "small"))(t)
	check(t, got.Data, got.Header, whole, isHigh, "Sluice-View: ")
	_, err := get("doctor", released, "large")
	failsWith(t, err, notCleared)
	_, err = get("kiosk", released, "small")
	failsWith(t, err, notCleared)
	got = of(get("kiosk", current, "large"))(t)
	check(t, got.Data, got.Header, long(view), isLow)
}

// viewsOfTheRelease sends what has no view of its own. Only declared fields can give one.
func (f fleet) viewsOfTheRelease(t *testing.T) {
	kiosk, doctor := f.connect(t, "kiosk", current), f.connect(t, "doctor", released)
	admitted, created := kiosk.listen("admit"), kiosk.listen("user.new")
	doctor.send("admit", "", whole)
	admitted.next(view, isLow)
	f.connect(t, "users", released).send("user.new", "", whole)
	doctor.send("user.new", "", "public")
	created.next("public", isLow)
}
