// Package doctor tries what a sidecar will need of its bus, and says what is
// missing. It delivers no message to a service and leaves nothing on the bus.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// answerTimeout bounds each request.
const answerTimeout = 5 * time.Second

// Sidecar is what "sluice run" would be given.
type Sidecar struct {
	System   *config.System
	Service  *config.Service
	Upstream bus.Options
	// Streams narrows the look-ups to these, each STREAM or STREAM.CONSUMER. NoStreams leaves them out.
	Streams   []string
	NoStreams bool
	// Futures is nil without a key file.
	Futures *Futures
}

// visit is one run of the checks.
type visit struct {
	*Report
	Sidecar
	ctx context.Context
}

// Visit adds to r what it finds of the sidecar's bus.
func (r *Report) Visit(ctx context.Context, sidecar Sidecar) {
	v := visit{r, sidecar, ctx}
	if dialer, user := v.logIn("login", v.Upstream); dialer != nil {
		defer user.Abort()
		v.checkAnonymous(dialer)
		v.require("private subjects", user, Permissions{Publish: []string{private}, Subscribe: []string{private}}, &r.Missing)
		v.checkOwnSubjects(user)
		v.checkLookUps(dialer, user)
		v.checkLimits(dialer, user)
	}
	if v.Futures == nil {
		v.note("futures", Passed, "off, as there is no --key-file")
	} else {
		v.checkFutures()
	}
}

// logIn tries each server, since any may be needed later. The dialer is nil if none takes the login.
func (v visit) logIn(name string, options bus.Options) (*bus.Dialer, bus.Inspection) {
	dialer, err := bus.NewDialer(options)
	if err != nil {
		v.Add(name, err, "")
		return nil, bus.Inspection{}
	}
	var first bus.Inspection
	for _, one := range dialer.Each() {
		user, err := one.Inspect(v.ctx)
		if err != nil {
			v.Add(name, err, "")
			continue
		}
		v.note(name, Passed, "%s runs nats-server %s", one, user.Info.Version)
		if first.Conn == nil {
			first = user
		} else {
			user.Abort()
		}
	}
	if first.Conn == nil {
		return nil, first
	}
	return dialer, first
}

func (v visit) checkAnonymous(dialer *bus.Dialer) {
	if dialer.TakesAnonymous(v.ctx) {
		v.note("anonymous clients", Warned, "let in, so a service can go round its sidecar: require credentials, and remove any no_auth_user")
	} else {
		v.note("anonymous clients", Passed, "refused")
	}
}

// require checks permissions, adds those that the user lacks to missing, and reports whether it has all.
func (v visit) require(name string, user bus.Inspection, needs Permissions, missing *Permissions) bool {
	lacks, err := lacking(v.ctx, user, needs)
	if missing.add(lacks); err == nil && lacks.String() != "" {
		err = fmt.Errorf("the user %s", lacks)
	}
	v.Add(name, err, "permitted")
	return err == nil
}

// checkOwnSubjects checks the user's permissions for the service's publishes and subscribes. It only warns,
// as sluice.yaml may list more than the service uses.
func (v visit) checkOwnSubjects(user bus.Inspection) {
	const name = "listed subjects"
	var listed Permissions
	if v.Service.Publishes != nil {
		listed.Publish = slices.DeleteFunc(slices.Clone(v.Service.Publishes.Patterns), subject.IsReserved[string])
	}
	if v.Service.Subscribes != nil {
		listed.Subscribe = slices.DeleteFunc(slices.Clone(v.Service.Subscribes.Patterns), subject.IsReserved[string])
	}
	switch lacks, err := lacking(v.ctx, user, listed); {
	case listed.String() == "":
	case err == nil && lacks.String() != "":
		v.note(name, Warned, "the user %s, at least in part, though %s lists that for %s", lacks, v.System.File, v.Service.Name)
	default:
		v.Add(name, err, "permitted")
	}
}

func (v visit) checkLookUps(dialer *bus.Dialer, user bus.Inspection) {
	const name = "stream look-ups"
	if v.NoStreams {
		return
	}
	conn, err := dialer.Client("sluice doctor")
	if err != nil {
		v.Add(name, err, "")
		return
	}
	defer conn.Close()
	// If the user may not ask for the account's info, go by whether the server's INFO announces JetStream.
	if _, err := v.account(conn, defaultAPI); lacksJetStream(err) || err != nil && !user.Info.JetStream {
		v.note(name, Passed, "not needed: the account has no JetStream")
	} else if !v.require(name, user, lookUps(defaultAPI, v.Streams), &v.Missing) && len(v.Streams) == 0 {
		v.Checks[len(v.Checks)-1].Detail += "; if the service uses only some streams or none, give --streams or --no-streams"
	}
	// The service need not use every prefix of the system.
	for _, prefix := range v.System.APIPrefixes {
		needs := lookUps(prefix, v.Streams)
		switch _, err := v.request(conn, sample(needs.Publish[0])); {
		case errors.Is(err, nats.ErrNoResponders):
			v.note(name, Warned, "nobody answers under %s: if the service uses it, export and import the services %s and %s", prefix, needs.Publish[0], needs.Publish[1])
		case err != nil:
			v.note(name, Warned, "under %s: %v", prefix, err)
		default:
			v.note(name, Passed, "answered under %s", prefix)
		}
	}
}

func (v visit) checkLimits(dialer *bus.Dialer, user bus.Inspection) {
	const name = "limits"
	// Open a second connection, as a service would. The first stands for the sidecar's own.
	service, err := dialer.Inspect(v.ctx)
	if err != nil {
		v.note(name, Failed, "a sidecar needs two connections or more: raise max_connections (%v)", err)
		return
	}
	err = service.MaySubscribe(v.ctx, sample(private), sample(private))
	service.Abort()
	switch refusal, _ := errors.AsType[*bus.Refusal](err); {
	case refusal != nil && refusal.Kind == bus.TooManySubscriptions:
		v.Add(name, err, "")
	case !dialer.TakesLine(v.ctx, bus.DefaultLine/4):
		v.note(name, Warned, "max_control_line is below %d, which private reply subjects may exceed: raise it to the default of %d", bus.DefaultLine/4, bus.DefaultLine)
	default:
		v.note(name, Passed, "max_payload is %d bytes", user.Info.MaxPayload)
	}
}

func (v visit) request(conn *nats.Conn, name string) (*nats.Msg, error) {
	ctx, cancel := context.WithTimeout(v.ctx, answerTimeout)
	defer cancel()
	return bus.Request(ctx, conn, name, nil)
}

// call runs one call of the JetStream API under prefix.
func (v visit) call(conn *nats.Conn, prefix string, call func(context.Context, jetstream.JetStream) error) error {
	js, err := jetstream.NewWithAPIPrefix(conn, prefix)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(v.ctx, answerTimeout)
	defer cancel()
	return bus.Guard(ctx, conn, func(ctx context.Context) error { return call(ctx, js) }, ">")
}

func (v visit) account(conn *nats.Conn, prefix string) (info *jetstream.AccountInfo, err error) {
	err = v.call(conn, prefix, func(ctx context.Context, js jetstream.JetStream) error {
		info, err = js.AccountInfo(ctx)
		return err
	})
	return info, err
}

func lacksJetStream(err error) bool {
	return errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount)
}
