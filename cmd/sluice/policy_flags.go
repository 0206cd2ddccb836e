package main

import (
	"github.com/spf13/cobra"

	"github.com/sluice/sluice/policy"
)

// addPolicyFlags adds the flags of every command that loads a policy, and
// returns where their values will be.
func addPolicyFlags(cmd *cobra.Command) *policy.Options {
	opts, flags := &policy.Options{}, cmd.Flags()
	flags.DurationVar(&opts.Deadline, "policy-deadline", policy.DefaultDeadline, "deny a message if the policy takes longer than this to judge it")
	flags.StringVar(&opts.BundleKeyFile, "bundle-key", "", "accept only policy bundles whose signature matches a public key, or the shared secret, in this `file`")
	flags.StringVar(&opts.BundleAlgorithm, "bundle-algorithm", "RS256", "the JWS `algorithm` of --bundle-key")
	flags.StringVar(&opts.BundleScope, "bundle-scope", "", "the `scope` that each bundle's signature must claim")
	flags.StringVar(&opts.BundleTokenFile, "bundle-token-file", "", "send the bearer token in this `file` to bundle URLs")
	flags.StringVar(&opts.BundleHeadersFile, "bundle-headers-file", "", "send the 'Name: value' lines in this `file` to bundle URLs")
	flags.StringVar(&opts.BundleCAFile, "bundle-tls-ca", "", "check bundle servers against the authorities in this PEM `file`")
	flags.StringVar(&opts.BundleCertFile, "bundle-tls-cert", "", "show bundle servers the client certificate in this PEM `file`")
	flags.StringVar(&opts.BundleCertKeyFile, "bundle-tls-key", "", "the PEM `file` with the private key of --bundle-tls-cert")
	flags.DurationVar(&opts.BundlePoll, "bundle-poll", policy.DefaultBundlePoll, "how often a running sidecar asks each bundle URL for changes")
	return opts
}
