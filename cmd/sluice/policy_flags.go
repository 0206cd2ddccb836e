package main

import (
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/policy"
)

// addPolicyFlags adds the flags of every command that loads a policy, and
// returns where their values will be.
func addPolicyFlags(cmd *cobra.Command) *policy.Options {
	opts, flags := &policy.Options{}, cmd.Flags()
	flags.DurationVar(&opts.Deadline, "policy-deadline", policy.DefaultDeadline, "deny a message whose evaluation takes longer than this")
	flags.StringVar(&opts.BundleKeyFile, "bundle-key", "", "take only bundles signed for the public key or secret in this `file`")
	flags.StringVar(&opts.BundleAlgorithm, "bundle-algorithm", "RS256", "the JWS `algorithm` of --bundle-key")
	flags.StringVar(&opts.BundleTokenFile, "bundle-token-file", "", "send the bearer token in this `file` to bundle URLs")
	flags.DurationVar(&opts.BundlePoll, "bundle-poll", policy.DefaultBundlePoll, "how often a running sidecar asks each bundle URL for changes")
	return opts
}
