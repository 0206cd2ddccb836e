package door_test

import (
	"cmp"
	"encoding/base64"
	"regexp"
	"strconv"
	"strings"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/door"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/streams"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// scene is one paragraph of a script. Its sidecars start afresh.
type scene struct {
	*stage
	transcript []string
	// values has what "set" has set, and the latest route, shown, sealed and view.
	values   map[string]string
	sidecars map[string]*actor
	// sent is the latest publication, and future the latest value that went to the store.
	sent   wire.Message
	future store.Value
}

var keys = keyring.InMemory()

func newScene(s *stage) *scene {
	return &scene{stage: s, sidecars: map[string]*actor{}, values: map[string]string{"file": "sluice.yaml", "source": "pulled", "pattern": "_INBOX.1"}}
}

func (s *scene) number(name string, otherwise int) int {
	number, err := strconv.Atoi(cmp.Or(s.values[name], strconv.Itoa(otherwise)))
	s.must(err)
	return number
}

var (
	variable = regexp.MustCompile(`\$\{(\w+)(?:,([^,]*),([^}]*))?\}`)
	filler   = regexp.MustCompile(`x\{(\d+)\}`)
	toEncode = regexp.MustCompile(`base64\(([^)]*)\)`)
	isHeader = regexp.MustCompile(`^[\w-]+: `)
)

func replaceEach(text string, pattern *regexp.Regexp, with func(groups []string) string) string {
	return pattern.ReplaceAllStringFunc(text, func(found string) string { return with(pattern.FindStringSubmatch(found)) })
}

func (s *scene) expand(line string) string {
	line = strings.NewReplacer("-~", "AAAAAAAAAAAAAAAA~", `\r`, "\r", `\n`, "\n", `\1`, "\x01").Replace(line)
	line = replaceEach(line, filler, func(groups []string) string {
		count, _ := strconv.Atoi(groups[1]) // they are digits
		return strings.Repeat("x", count)
	})
	line = replaceEach(line, variable, func(groups []string) string {
		value := s.values[groups[1]]
		if value == "" || !strings.Contains(value, groups[2]) {
			s.Fatalf("%s: the value is %q", groups[0], value)
		}
		return strings.Replace(value, groups[2], groups[3], 1)
	})
	return replaceEach(line, toEncode, func(groups []string) string { return base64.RawURLEncoding.EncodeToString([]byte(groups[1])) })
}

// message returns base with the subjects, further headers and body of a step.
func message(base wire.Message, subjects, parts []string) *door.Message {
	for i, name := range []*[]byte{&base.Subject, &base.Reply} {
		if i < len(subjects) && subjects[i] != "=" {
			*name = []byte(subjects[i])
		}
	}
	for _, part := range parts {
		if status, isStatus := strings.CutPrefix(part, "NATS/1.0"); isStatus {
			base.Status = []byte(status)
		} else if isHeader.MatchString(part) {
			base.Lines = []byte(string(base.Lines) + part + "\r\n")
		} else {
			base.Payload = []byte(strings.TrimPrefix(strings.TrimPrefix(part, "(empty)"), "(body)"))
		}
	}
	m := &door.Message{Frame: wire.Frame{Subject: base.Subject, Reply: base.Reply, Payload: base.Payload}}
	if base.HeaderSize() > 0 {
		m.Frame.Header = base.AppendHeader(nil)
	}
	return m
}

func (s *scene) step(line string) {
	if s.transcript = append(s.transcript, line); strings.HasPrefix(line, "#") {
		return
	}
	parts := strings.Split(s.expand(line), " | ")
	words := strings.Fields(parts[0])
	switch words[0] {
	case "set":
		s.values[words[1]] = strings.Join(words[2:], " ")
	case "restart":
		delete(s.sidecars, words[1])
	case "server":
		_, err := s.server.Request("$JS.API."+words[1], []byte(strings.Join(parts[1:], "")), patience)
		s.must(err)
	case "future":
		s.editFuture(words[1:], parts[1:])
	default:
		a := s.actor(words[0])
		a.act(words[1], words[2:], parts[1:])
		a.sayCounts()
	}
}

// editFuture changes fields of the latest future. With a message, it starts from an empty one.
func (s *scene) editFuture(fields, parts []string) {
	if m := message(wire.Message{}, nil, parts); len(parts) > 0 && m.Parse(m.Frame.Header) {
		s.future = store.Value{Own: m.Own, Header: m.Lines, Payload: m.Payload}
	}
	texts := map[string]*string{"label": &s.future.Label, "from": &s.future.From, "subject": &s.future.Subject, "rule": &s.future.Rule}
	for _, field := range fields {
		if name, value, _ := strings.Cut(field, "="); name == "code" {
			s.future.Code, _ = strconv.Atoi(value) // the transcript shows a slip
		} else {
			*texts[name] = value
		}
	}
}

func (a *actor) act(verb string, words, parts []string) {
	switch verb {
	case "sends":
		a.send(message(wire.Message{}, words, parts))
	case "hears":
		a.hear(message(wire.Message{}, words, parts))
	case "hears-it":
		a.hear(message(a.sent, words, parts))
	case "hears-future":
		a.hear(message(wire.Message{Own: a.future.Own, Lines: a.future.Header, Payload: a.future.Payload}, words, parts))
	case "overhears":
		if m := message(wire.Message{}, words, parts); a.ToService.Parse(m) == nil {
			a.ToService.Message(a, m)
		}
	case "status":
		m := message(wire.Message{}, words, parts)
		if !m.Parse(m.Frame.Header) || !a.ToService.Status(a, m.Subject, m) {
			a.say("no status")
		}
	case "gets":
		a.ToService.Future([]byte("_INBOX.get"), "id", a.future, func(passed bool) { a.say("passed: %v", passed) })
	case "shares":
		push := streams.Push{Prefix: streams.DefaultPrefix, Stream: words[0], Consumer: words[1]}
		a.say("shared: %v", a.gate.Share(a.Context(), streams.Request{System: a.System(), Service: a.Service()}, push))
	case "would-read":
		a.Explain(a.Context())
		verdict := a.ExampleRead(words[0])
		a.say("passed: %v, explained: %v", verdict.Pass, verdict.How != nil)
	case "subscribes":
		a.ToBus.RecordSubscription(a.ToBus.Subscribe(words[0], strings.Join(words[1:], "")), words[0])
	default:
		a.Fatalf("no step is called %q", verb)
	}
}

// send and hear pick the door's method as package session does.
func (a *actor) send(m *door.Message) {
	switch {
	case !a.ToBus.Parse(a, m):
	case !door.IsReserved(a.System(), m.Subject):
		a.ToBus.Publish(a, m)
	case subject.HasPrefix(m.Subject, subject.CallPrefix):
		call := a.ToBus.Call(m)
		if call.Record("id"); !call.Verdict.Pass {
			a.Resolve(store.Ticket{}, call.Refusal())
		}
		call.Send(a, "ticket-"+call.Context)
	case subject.HasPrefix(m.Subject, subject.PrivatePrefix):
		a.ToBus.Reply(a, a.futures(), m)
	default:
		a.ToBus.Request(a, m, func(pull *streams.BytePull, _ string) *streams.PullPart {
			if a.say("pull by bytes: %v", pull != nil); pull == nil {
				return nil
			}
			a.say("room for encryption: %v", pull.EncryptionOverhead > 0)
			return pull.Part(1, pull.MaxBytes()/2, false)
		})
	}
}

func (a *actor) hear(m *door.Message) {
	switch back, isPrivate := route.Parse(m.Subject); {
	case streams.IsAckSubject(m.Reply):
		sources := map[string]door.Source{"public": door.Public, "pulled": door.Pulled, "pushed": door.Pushed, "shared": door.PushedToAnother}
		if _, err := a.ToService.Stored(a, &a.consumer, sources[a.values["source"]], m); err != nil {
			a.say("error: %v", err)
		}
	case subject.HasPrefix(m.Subject, subject.PrivatePrefix+"F."):
		a.ToBus.Collect(a, m, m.Parse(m.Frame.Header))
	case a.ToService.Parse(m) != nil:
	case !isPrivate:
		a.ToService.Message(a, m)
	case subject.IsReserved(back.Target):
		a.ToBus.Relay(m)
	case back.Use == route.ForReplies:
		a.ToService.Reply(a, a.futures(), m, &back)
	case a.ToService.Answer(a, m, &back, func(streams.Push) bool { return true }):
		a.say("the status of a pull")
	}
}
