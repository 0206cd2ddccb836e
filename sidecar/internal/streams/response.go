package streams

import (
	"encoding/json"
	"errors"
	"strconv"

	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Blocked returns the error for a request that a rule stopped.
func Blocked(rule, fix string) *APIError {
	return &APIError{Code: statusForbidden, Description: "blocked by Sluice rule " + rule + ": " + fix}
}

// Failure returns the reply that reports err in the form that a client expects for response.
func Failure(reply []byte, response Response, err error) *wire.Message {
	m := &wire.Message{Subject: reply}
	api, ok := errors.AsType[*APIError](err)
	switch {
	case !ok, response.IsStatus() && IsMissing(err):
		// The server does not listen for pulls and direct gets on what does not exist.
		m.Status = []byte(" 503")
	case response == Pulled && api.ErrCode == errCodeUnavailable:
		m.Status = []byte(" 409 Leadership Change") // which makes a client pull again
	case response == Pulled && api.Code == statusForbidden:
		m.Status = status(statusConflict, api.Description)
	case response.IsStatus():
		m.Status = status(api.Code, api.Description)
	default:
		m.Payload, _ = json.Marshal(map[string]*APIError{"error": api}) // plain fields cannot fail
	}
	return m
}

func status(code int, description string) []byte {
	return wire.AppendText([]byte(" "+strconv.Itoa(code)+" "), description)
}

// object is a JSON object whose other members pass through unchanged.
type object map[string]json.RawMessage

// text returns a member that is a string, or "".
func (o object) text(name string) (text string) {
	if json.Unmarshal(o[name], &text) != nil {
		return ""
	}
	return text
}

// setText sets a member that is a string, or takes it out if that is empty.
func (o object) setText(name, text string) {
	if o[name] = quoted(text); text == "" {
		delete(o, name)
	}
}

func quoted(text string) json.RawMessage {
	value, _ := json.Marshal(text) // a string cannot fail
	return value
}

// with sets one member and returns the whole.
func (o object) with(name string, value any) (body []byte, err error) {
	if o[name], err = json.Marshal(value); err != nil {
		return nil, err
	}
	return json.Marshal(o)
}

// Got is the answer to STREAM.MSG.GET.
type Got struct {
	// Subject is empty if it holds no message.
	Subject         string
	Header, Payload []byte

	response, message object
}

// ParseGot reads an answer to STREAM.MSG.GET.
func ParseGot(body []byte) (*Got, error) {
	got := &Got{}
	if err := json.Unmarshal(body, &got.response); err != nil || got.response["message"] == nil {
		return got, err
	}
	var stored struct {
		Subject    string
		Hdrs, Data []byte
	}
	err := errors.Join(json.Unmarshal(got.response["message"], &got.message), json.Unmarshal(got.response["message"], &stored))
	if err == nil && stored.Subject == "" {
		err = errors.New("a stored message has no subject")
	}
	got.Subject, got.Header, got.Payload = stored.Subject, stored.Hdrs, stored.Data
	return got, err
}

// With returns the answer with the header block and body of m, either of which may be empty.
func (g *Got) With(m *wire.Message) (body []byte, err error) {
	var block []byte
	if m.HeaderSize() > 0 {
		block = m.AppendHeader(nil)
	}
	for name, value := range map[string][]byte{"hdrs": block, "data": m.Payload} {
		if delete(g.message, name); len(value) > 0 {
			if g.message[name], err = json.Marshal(value); err != nil {
				return nil, err
			}
		}
	}
	return g.response.with("message", g.message)
}
