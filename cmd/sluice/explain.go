package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/keyring"
	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

// maxPayloadFile is the largest max_payload that a server can have.
const maxPayloadFile = 64 << 20

func newExplainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain --from A --to B --subject S",
		Short: "Say why a flow is allowed or blocked",
		Long: `Explain takes one message through the sender's sidecar and then the receiver's,
with the code that they run. It prints each verdict, how the label arose, and the
file and line of the deciding rule. If the message has views, it prints the whole
message and each view, who gets it, and which fields are sealed or opened. It exits
with 1 if the flow is blocked.`,
		Example: `  sluice explain --from lab --to kiosk --subject ward.results.7
  sluice explain --from desk --subject clinic.admit --payload '{"diagnosis": "flu"}'
  sluice explain --from relay --to kiosk --subject news --mark high
  sluice explain --from lab --to kiosk --subject lab.detect --reply`,
		Args: cobra.NoArgs,
	}
	var flow sidecar.Flow
	file, options, format, flags := addConfigFlag(cmd), addPolicyFlags(cmd), addFormatFlag(cmd), cmd.Flags()
	flags.StringVar(&flow.From, "from", "", "the `service` that sends")
	flags.StringVar(&flow.To, "to", "", "the `service` that receives (default: the one in the subject's 'to')")
	flags.StringVar(&flow.Subject, "subject", "", "the `subject` of the message")
	flags.BoolVar(&flow.Reply, "reply", false, "the message is --from's reply to a request of --to on --subject")
	flags.StringVar(&flow.Level, "level", "", "the `label` in the message's Sluice-Level header")
	flags.StringVar(&flow.Mark, "mark", "", "the sender's high-water mark: the highest `label` that it has received")
	flags.StringArrayVar(&flow.Headers, "header", nil, "a further header, as `'Name: value'`; may be repeated")
	payload := flags.String("payload", "", "the `text` of the message")
	payloadFile := flags.String("payload-file", "", "a `file` that holds the message, as for MessagePack or protobuf")
	keyringFile := flags.String("keyring", "", "a keyring `file` that opens the sealed text in the message (default: throwaway keys)")
	cmd.MarkFlagsMutuallyExclusive("payload", "payload-file")
	requireFlags(cmd, "from", "subject")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flow.Reply && flow.To == "" {
			return usageError(errors.New("--reply needs --to: name the service that made the request, since its clearance decides"))
		}
		engine, err := policy.Load(cmd.Context(), *file, *options)
		if err != nil {
			return usageError(err)
		}
		printWarnings(cmd, engine.Warnings())
		if flow.Payload = []byte(*payload); *payloadFile != "" {
			if flow.Payload, err = textfile.ReadAtMost(*payloadFile, maxPayloadFile); err != nil {
				return usageError(fmt.Errorf("--payload-file: %w", err))
			}
		}
		if *keyringFile != "" && len(engine.System().Secrets) > 0 {
			ring, err := keyring.Load(*keyringFile)
			if err != nil {
				return usageError(err)
			}
			flow.Keyring = keyring.InMemoryWithSecretsOf(ring)
		}
		hops, err := sidecar.Explain(cmd.Context(), engine, flow)
		if err != nil {
			return usageError(err)
		}
		result := summarise(hops)
		if *format == "json" {
			err = writeJSON(cmd.OutOrStdout(), result)
		} else {
			result.print(cmd.OutOrStdout())
		}
		if *keyringFile == "" && slices.ContainsFunc(hops, func(hop sidecar.Hop) bool { return len(hop.NotOpened) > 0 }) {
			printWarnings(cmd, []string{"explain used throwaway keys, which cannot open text that was sealed elsewhere: add --keyring keys/root.keys"})
		}
		if err == nil && result.Verdict == audit.Blocked {
			return errFindings
		}
		return err
	}
	return cmd
}

type explanation struct {
	Verdict audit.Verdict `json:"verdict"`
	Rule    string        `json:"rule,omitempty"`
	Label   string        `json:"label"`
	Hops    []sidecar.Hop `json:"hops"`
}

// summarise gives the flow the verdict of the last hop that did more than allow it.
func summarise(hops []sidecar.Hop) explanation {
	result := explanation{Verdict: audit.Allowed, Label: hops[0].Label, Hops: hops}
	for _, hop := range hops {
		// The sender has made a view, but this receiver is cleared for the whole message.
		getsTheWhole := result.Verdict == audit.Redacted && hop.Verdict == audit.Allowed
		if hop.Verdict != audit.Allowed || getsTheWhole {
			result.Verdict, result.Rule = hop.Verdict, hop.Rule
		}
	}
	return result
}

func (e explanation) print(out io.Writer) {
	if e.Rule == "" {
		fmt.Fprintln(out, e.Verdict)
	} else {
		fmt.Fprintf(out, "%s by rule %s\n", e.Verdict, e.Rule)
	}
	for _, hop := range e.Hops {
		fmt.Fprintf(out, "\n%s at %s: %s\n", hop.Action, hop.Service, hop.Verdict)
		row := func(name, text string) {
			if text != "" {
				fmt.Fprintf(out, "  %-7s %s\n", name, audit.Printable(text))
			}
		}
		row("label", hop.Label)
		for _, step := range hop.Origin {
			row("", "- "+step)
		}
		row("rule", hop.Rule)
		row("at", hop.At)
		row("reason", hop.Reason)
		row("fix", hop.Fix)
		if !strings.Contains(hop.Fix, hop.NoView) {
			row("no view", hop.NoView)
		}
		if len(hop.NotOpened) > 0 {
			row("sealed", strings.Join(hop.NotOpened, ", ")+" is not opened")
		}
		if !strings.Contains(hop.Fix, hop.WhyNotOpened) {
			row("", hop.WhyNotOpened)
		}
	}
	printFaces(out, e.Hops[0])
}

func printFaces(out io.Writer, sender sidecar.Hop) {
	if len(sender.Faces) > 0 {
		fmt.Fprintln(out)
	}
	for _, face := range sender.Faces {
		kind := "the whole message"
		if len(face.LeftOut)+len(face.Sealed) > 0 {
			kind = "a view"
		}
		fmt.Fprintf(out, "%s, at %s: to %s\n", kind, face.Label, cmp.Or(strings.Join(face.Receivers, ", "), "no service"))
		for _, header := range face.Headers {
			fmt.Fprintf(out, "  header   %s\n", audit.Printable(header))
		}
		fmt.Fprintf(out, "  body     %s\n", cmp.Or(audit.Printable(string(face.Payload)), "(empty)"))
		paths := func(name string, list []string) {
			if len(list) > 0 {
				fmt.Fprintf(out, "  %-8s %s\n", name, strings.Join(list, ", "))
			}
		}
		paths("left out", face.LeftOut)
		paths("sealed", face.Sealed)
		paths("opened", face.Opened)
	}
	if len(sender.Withheld) > 0 {
		fmt.Fprintf(out, "nothing: to %s\n", strings.Join(sender.Withheld, ", "))
	}
}
