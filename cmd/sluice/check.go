package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/sluice/sluice/cmd/sluice/internal/analysis"
	"github.com/sluice/sluice/policy"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [--traffic LOG...]",
		Short: "Find the flows that will or may be blocked, before anything runs",
		Long: `Check loads sluice.yaml and its policy, and follows labels through the services'
publishes and subscribes. It says which services are safe without a sidecar, which
flows will or may be blocked and why, what each service releases, who can read each
secret and who only carries it, and what is taken on trust.

With --traffic it rehearses the flows in audit logs instead, and says what each reader
would get. A flow that would be blocked is then an error.

It exits with 1 on an error or a warning, and with 2 if the file or policy is broken.`,
		Example: `  sluice check
  sluice check --fail-on error
  sluice check --traffic logs/*.jsonl
  sluice check --format json | jq .services.kiosk.safe
  sluice check --format dot | dot -Tsvg > system.svg`,
	}
	file, format, options := addConfigFlag(cmd), addFormatFlag(cmd, "mermaid", "dot"), addPolicyFlags(cmd)
	failOn := &choice{value: "warning", allowed: []string{"error", "warning", "never"}}
	cmd.Flags().Var(failOn, "fail-on", "the least severe kind of finding that gives exit code 1")
	hasTraffic := addTrafficFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, logs []string) error {
		if *hasTraffic {
			return checkTraffic(cmd, logs, *file, *format, failOn.value, *options)
		}
		engine, err := policy.Load(cmd.Context(), *file, *options)
		if err != nil {
			return usageError(err)
		}
		if *format != "text" { // the text report has them among its findings
			printWarnings(cmd, engine.Warnings())
		}
		report, err := analysis.Check(engine.System(), policyForAnalysis(engine))
		if err != nil {
			return err
		}
		if err := writeAnalysis(cmd.OutOrStdout(), report, *format); err != nil {
			return err
		}
		if failOn.value != "never" && report.Count(analysis.Error) > 0 || failOn.value == "warning" && report.Count(analysis.Warning) > 0 {
			return errFindings
		}
		return nil
	}
	return cmd
}

func policyForAnalysis(engine *policy.Engine) analysis.Policy {
	known := analysis.Policy{Declassifiers: map[string]bool{}, ReplacesLevels: engine.ReplacesLevels()}
	known.Warnings = engine.Warnings()[len(engine.System().Warnings):] // the analysis adds those of sluice.yaml itself
	for _, service := range engine.System().Services {
		known.Declassifiers[service.Name] = engine.MayDeclassify(service)
		known.Classifies = known.Classifies || engine.MayClassify(service)
	}
	known.ReceiverRules = engine.ReceiverRules()
	for _, at := range engine.BlindPayloadRules() {
		known.BlindRules = append(known.BlindRules, at.String())
	}
	return known
}

func writeAnalysis(out io.Writer, report *analysis.Report, format string) error {
	render := report.Text
	switch format {
	case "json":
		return writeJSON(out, report)
	case "mermaid":
		render = report.Mermaid
	case "dot":
		render = report.DOT
	}
	_, err := io.WriteString(out, render())
	return err
}
