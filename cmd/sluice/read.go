package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar"
)

type readFlags struct {
	config, format          *string
	upstream                bus.Options
	keyring, stream, domain string
	start                   uint64
	count                   uint
}

// readMessage is what read prints of one message. A payload that is not UTF-8 is in Base64.
type readMessage struct {
	Subject   string   `json:"subject"`
	Sequence  uint64   `json:"sequence,omitempty"`
	Label     string   `json:"label,omitempty"`
	From      string   `json:"from,omitempty"`
	View      bool     `json:"view,omitempty"`
	Encrypted bool     `json:"encrypted"`
	Headers   []string `json:"headers,omitempty"`
	Payload   string   `json:"payload,omitempty"`
	Base64    []byte   `json:"payload_base64,omitempty"`
	Withheld  string   `json:"withheld,omitempty"`
	sidecar.SealedFields
}

func newReadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "read --upstream URL --keyring FILE [SUBJECT]",
		Short: "Show the messages that a keyring opens",
		Long: `Read shows messages as they are sent on SUBJECT, or with --stream those that are
stored. It shows the whole message if the keyring opens it, or else the highest view
that it opens, or else which key is missing. It opens sealed fields too, and names
them. It makes no consumer and acknowledges nothing.

It goes straight to the bus, so no policy applies and nothing is audited.`,
		Example: `  sluice read --upstream nats://bus:4222 --nkey operator.nk --keyring keys/ward.keys 'ward.>'
  sluice read --upstream nats://bus:4222 --nkey operator.nk --keyring keys/root.keys --stream WARD`,
		Args: cobra.MaximumNArgs(1),
	}
	r, flags := &readFlags{config: addConfigFlag(cmd), format: addFormatFlag(cmd)}, cmd.Flags()
	flags.Var((*urlList)(&r.upstream.URLs), "upstream", "the NATS servers' `URLs`")
	addLoginFlags(flags, "", "the bus", &r.upstream)
	flags.StringVar(&r.keyring, "keyring", "", "the keyring `file` to open messages with")
	flags.StringVar(&r.stream, "stream", "", "read what the stream with this `name` holds, and exit")
	flags.StringVar(&r.domain, "domain", "", "the JetStream `domain` of --stream")
	flags.Uint64Var(&r.start, "start", 1, "the first `sequence` number to read from --stream")
	flags.UintVarP(&r.count, "count", "n", 0, "exit after this `number` of messages")
	requireFlags(cmd, "upstream", "keyring")
	completeFileFlags(cmd)
	cmd.RunE = r.run
	return cmd
}

func (r *readFlags) run(cmd *cobra.Command, args []string) error {
	pattern := append(args, ">")[0]
	if err := subject.Check(pattern); err != nil {
		return usageError(fmt.Errorf("bad subject %q: %w", pattern, err))
	}
	system, errConfig := config.Load(*r.config)
	ring, errKeyring := keyring.Load(r.keyring)
	dialer, errBus := bus.NewDialer(r.upstream)
	if err := errors.Join(errConfig, errKeyring, errBus); err != nil {
		return usageError(err)
	}
	signalled, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, fail := context.WithCancelCause(signalled)
	defer fail(nil)
	if err := dialer.Probe(ctx); err != nil {
		return err
	}
	conn, err := dialer.Client("sluice read", nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { fail(err) }))
	if err != nil {
		return err
	}
	defer conn.Close()
	next, err := r.source(ctx, conn, pattern, cmd.ErrOrStderr())
	reader := sidecar.NewReader(system.Lattice, ring)
	for shown := uint(0); err == nil && (r.count == 0 || shown < r.count); shown++ {
		var m *nats.Msg
		var sequence uint64
		if m, sequence, err = next(); err == nil {
			err = r.print(cmd.OutOrStdout(), openMessage(ctx, reader, system, m, sequence))
		}
	}
	switch {
	case signalled.Err() != nil, errors.Is(err, jetstream.ErrMsgNotFound):
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return err
}

// source returns what gives the next message, with its number in the stream if there is one.
func (r *readFlags) source(ctx context.Context, conn *nats.Conn, pattern string, notices io.Writer) (func() (*nats.Msg, uint64, error), error) {
	if r.stream == "" {
		sub, err := conn.SubscribeSync(pattern)
		if err == nil {
			err = conn.Flush()
		}
		if err == nil {
			fmt.Fprintf(notices, "Listening on %s. Ctrl-C stops it.\n", pattern)
		}
		return func() (*nats.Msg, uint64, error) {
			m, err := sub.NextMsgWithContext(ctx)
			return m, 0, err
		}, err
	}
	js, err := jetstream.New(conn)
	if r.domain != "" {
		js, err = jetstream.NewWithDomain(conn, r.domain)
	}
	if err != nil {
		return nil, err
	}
	stream, err := js.Stream(ctx, r.stream)
	if err != nil {
		return nil, fmt.Errorf("stream %q: %w", r.stream, err)
	}
	sequence := max(r.start, 1)
	return func() (*nats.Msg, uint64, error) {
		stored, err := stream.GetMsg(ctx, sequence, jetstream.WithGetMsgSubject(pattern))
		if err != nil {
			return nil, 0, err
		}
		sequence = stored.Sequence + 1
		return &nats.Msg{Subject: stored.Subject, Header: stored.Header, Data: stored.Data}, stored.Sequence, nil
	}, nil
}

func openMessage(ctx context.Context, reader *sidecar.Reader, system *config.System, m *nats.Msg, sequence uint64) readMessage {
	reading, err := reader.Read(ctx, m)
	sealed := reader.Unseal(system, m.Subject, &reading)
	shown := readMessage{
		Subject: m.Subject, Sequence: sequence, Label: reading.Label, From: reading.From,
		View: reading.IsView, Encrypted: reading.WasEncrypted, Headers: reading.Headers, SealedFields: sealed,
	}
	switch {
	case err != nil:
		shown.Withheld = err.Error()
	case utf8.Valid(reading.Payload):
		shown.Payload = string(reading.Payload)
	default:
		shown.Base64 = reading.Payload
	}
	return shown
}

func (r *readFlags) print(out io.Writer, m readMessage) error {
	if *r.format == "json" {
		encoder := json.NewEncoder(out)
		encoder.SetEscapeHTML(false)
		return encoder.Encode(m)
	}
	title := m.Subject
	if m.Sequence > 0 {
		title = fmt.Sprintf("#%d %s", m.Sequence, title)
	}
	if m.Label != "" {
		title += "  " + m.Label + " from " + m.From
	}
	if !m.Encrypted {
		title += ", in clear"
	}
	if m.View {
		title += ", a view"
	}
	if len(m.Opened) > 0 {
		title += "; unsealed: " + strings.Join(m.Opened, ", ")
	}
	if len(m.NotOpened) > 0 {
		title += "; still sealed: " + strings.Join(m.NotOpened, ", ") + " (" + m.WhyNotOpened + ")"
	}
	lines := m.Headers
	switch {
	case m.Withheld != "":
		title += ", not opened: " + m.Withheld
	case m.Base64 != nil:
		lines = append(lines, fmt.Sprintf("(%d bytes that are not text: --format json has them)", len(m.Base64)))
	case m.Payload != "":
		lines = append(lines, strings.Split(m.Payload, "\n")...)
	}
	text := audit.Printable(title) + "\n"
	for _, line := range lines {
		text += "  " + audit.Printable(line) + "\n"
	}
	_, err := io.WriteString(out, text)
	return err
}
