package flow

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/labels"
)

const (
	headerLevel   = "Sluice-Level"
	headerContext = "Sluice-Context"
	headerParams  = "Sluice-Params"
)

// Body is what a message carries: a [Value], [Params], or nil for nothing.
//
// A value that holds an error is sent all the same, as an empty body with
// Nats-Service-Error, because sending nothing would tell that it failed.
type Body interface{ encode() encoded }

// Params is a JSON object whose fields have labels of their own. A field that
// holds an error is left out.
type Params map[string]Argument

// Argument is a [Value] of any type.
type Argument interface {
	Label() labels.Label
	encodeField() json.RawMessage
}

// encoded is a body on its way out.
type encoded struct {
	message *nats.Msg
	label   labels.Label
	params  map[string]labels.Label
}

func encodeBody(body Body) encoded {
	if body == nil {
		return encoded{message: nats.NewMsg("")}
	}
	return body.encode()
}

func (v Value[T]) encode() encoded {
	message := nats.NewMsg("")
	content, err := v.UnsafeReveal()
	if err == nil {
		message.Data, err = Encode(content)
	}
	if err != nil {
		setError(message, err)
	}
	return encoded{message: message, label: v.label}
}

func (v Value[T]) encodeField() json.RawMessage {
	content, err := v.UnsafeReveal()
	if err != nil {
		return nil
	}
	field, err := json.Marshal(content)
	if err != nil {
		return nil
	}
	return field
}

func (p Params) encode() encoded {
	fields := make(map[string]json.RawMessage, len(p))
	params := make(map[string]labels.Label, len(p))
	var label labels.Label
	for name, argument := range p {
		if argument == nil {
			argument = Failure[struct{}](errNoParam)
		}
		if field := argument.encodeField(); field != nil {
			fields[name] = field
		}
		params[name] = argument.Label()
		label = label.Join(argument.Label())
	}
	object := Labelled(label, fields).encode()
	object.params = params
	return object
}

// Publish sends body, with its label joined with the context's. The sidecars decide whom it may reach. This
// is the paper's rule call'.
func Publish(pc *Context, subject string, body Body, options ...Option) error {
	message, label, err := pc.invocation(subject, body, options)
	if err != nil {
		return err
	}
	return pc.filter(label, pc.service.conn.PublishMsg(message))
}

// Request sends body as [Publish] does and waits for the reply, whose label is
// joined with the context's. A failure without a label of its own, such as a
// refusal or the end of ctx, has that of the request.
func Request[T any](ctx context.Context, pc *Context, subject string, body Body, options ...Option) Value[T] {
	message, sent, err := pc.invocation(subject, body, options)
	if err != nil {
		return Failure[T](err).raised(pc.label)
	}
	reply, err := RoundTrip(ctx, pc.service.conn, message)
	if err != nil {
		return Failure[T](err).raised(sent)
	}
	content, err := Decode[T](reply)
	label, labelErr := pc.service.lattice.Parse(reply.Header.Get(headerLevel))
	switch {
	case labelErr == nil:
		return newValue(label.Join(pc.label), content, err)
	case errorIn(reply) != nil && reply.Header.Get(headerLevel) == "":
		return Failure[T](errorIn(reply).withoutData()).raised(sent)
	case strings.HasPrefix(subject, callPrefix): // a future's id, which is public
		return newValue(pc.label, content, err)
	}
	return Failure[T](mistake{ErrUnlabelled}).raised(sent)
}

func (pc *Context) invocation(subject string, body Body, options []Option) (*nats.Msg, labels.Label, error) {
	out, lattice := encodeBody(body), pc.service.lattice
	label := out.label.Join(pc.label)
	out.message.Subject = subject
	header := out.message.Header
	for _, option := range options {
		option(header)
	}
	header.Set(headerLevel, lattice.Format(label))
	header.Set(headerContext, lattice.Format(pc.label))
	header.Del(headerParams)
	var listed []string
	for _, name := range slices.Sorted(maps.Keys(out.params)) {
		if name == "" || strings.ContainsFunc(name, isNotParamRune) {
			return nil, label, fmt.Errorf("flow: the parameter name %q is empty or holds a space, '.', ';' or '='", name)
		}
		listed = append(listed, name+"="+lattice.Format(out.params[name].Join(pc.label)))
	}
	if len(listed) > 0 {
		header.Set(headerParams, strings.Join(listed, "; "))
	}
	return out.message, label, nil
}

func isNotParamRune(r rune) bool {
	return unicode.IsSpace(r) || unicode.IsControl(r) || strings.ContainsRune(".;=", r)
}
