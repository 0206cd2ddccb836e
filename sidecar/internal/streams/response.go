package streams

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strconv"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/route"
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

// ShowDeliverSubjects gives a service's push consumers the deliver subjects that it asked for.
func ShowDeliverSubjects(body []byte, service string) []byte {
	// Inside a JSON string these quotes would be escaped, so only the real key matches.
	const key = `"deliver_subject":"`
	if private := []byte(key + route.DeliveryPrefix(service)); bytes.Contains(body, private) {
		return bytes.ReplaceAll(body, private, []byte(key))
	}
	return body
}

// object is a JSON object whose other members pass through unchanged.
type object map[string]json.RawMessage

// with sets one member and returns the whole.
func (o object) with(name string, value any) (body []byte, err error) {
	if o[name], err = json.Marshal(value); err != nil {
		return nil, err
	}
	return json.Marshal(o)
}

// HideFilters passes each filter in a consumer's info, or in a list of them,
// through shown. A filter can name a key that another service is watching.
func HideFilters(body []byte, shown func(filter string) string) ([]byte, error) {
	var answer object
	var page struct {
		Config struct {
			One  string   `json:"filter_subject"`
			Many []string `json:"filter_subjects"`
		}
		Consumers []json.RawMessage
	}
	if err := errors.Join(json.Unmarshal(body, &answer), json.Unmarshal(body, &page)); err != nil {
		return nil, err
	}
	var err error
	for i := range page.Consumers {
		if page.Consumers[i], err = HideFilters(page.Consumers[i], shown); err != nil {
			return nil, err
		}
	}
	if len(page.Consumers) > 0 {
		return answer.with("consumers", page.Consumers)
	}
	filters := append(page.Config.Many, page.Config.One)
	hidden := false
	for i, filter := range filters {
		if filter != "" {
			filters[i] = shown(filter)
			hidden = hidden || filters[i] != filter
		}
	}
	if !hidden {
		return body, nil
	}
	var config object
	if err := json.Unmarshal(answer["config"], &config); err != nil {
		return nil, err
	}
	var text json.RawMessage
	if last := len(filters) - 1; last == 0 {
		text, err = config.with("filter_subject", filters[last])
	} else {
		text, err = config.with("filter_subjects", filters[:last])
	}
	if err != nil {
		return nil, err
	}
	return answer.with("config", text)
}

// HideFutures takes the futures bucket out of a list of streams or of their names.
func HideFutures(body []byte) ([]byte, error) {
	if !bytes.Contains(body, []byte(futuresStream)) {
		return body, nil
	}
	var listing object
	var page struct {
		Streams []json.RawMessage
		Total   int
	}
	if err := errors.Join(json.Unmarshal(body, &listing), json.Unmarshal(body, &page)); err != nil {
		return nil, err
	}
	listed := len(page.Streams)
	page.Streams = slices.DeleteFunc(page.Streams, func(item json.RawMessage) bool {
		var info struct{ Config struct{ Name string } }
		return string(item) == strconv.Quote(futuresStream) || json.Unmarshal(item, &info) == nil && info.Config.Name == futuresStream
	})
	listing["total"] = strconv.AppendInt(nil, int64(page.Total-listed+len(page.Streams)), 10)
	return listing.with("streams", page.Streams)
}

// ListedCeiling returns the join of the ceilings of the subjects that a stream
// info lists. It may list some that the stream's configuration no longer has.
func ListedCeiling(body []byte, system *config.System) labels.Label {
	var info struct {
		State struct{ Subjects map[string]uint64 }
	}
	if json.Unmarshal(body, &info) != nil {
		return labels.Unknown()
	}
	var ceiling labels.Label
	for name := range info.State.Subjects {
		ceiling = ceiling.Join(system.Terms([]byte(name)).Ceiling)
	}
	return ceiling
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

// With returns the answer with another header block and body, either of which may be empty.
func (g *Got) With(block, payload []byte) (body []byte, err error) {
	for name, value := range map[string][]byte{"hdrs": block, "data": payload} {
		if delete(g.message, name); len(value) > 0 {
			if g.message[name], err = json.Marshal(value); err != nil {
				return nil, err
			}
		}
	}
	return g.response.with("message", g.message)
}
