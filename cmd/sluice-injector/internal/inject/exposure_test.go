package inject

import (
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestAPodCannotRedirectAnUnsignedBundle(t *testing.T) {
	fetching := func(bundle, settings string) *Injector {
		system := must(config.Parse("sluice.yaml", []byte(testSystem+"policy: ['"+bundle+"']")))
		return must(New(must(parseSettings([]byte(tlsSettings+settings))), system))
	}
	const ndots = "spec: {dnsConfig: {options: [{name: ndots, value: '1'}]}}"
	for _, test := range []struct{ host, change, reason string }{
		{"bundles", "spec: {dnsPolicy: ClusterFirst}", ""},
		{"bundles", "spec: {hostAliases: [{ip: 127.0.0.2, hostnames: [bundles]}]}", "hostAliases"},
		{"bundles", "spec: {dnsConfig: {nameservers: [127.0.0.2]}}", "dnsConfig.nameservers"},
		{"bundles", "spec: {dnsConfig: {searches: [example.test]}}", "dnsConfig.searches"},
		{"bundles", "spec: {dnsPolicy: Default}", "dnsPolicy: Default"},
		{"bundles", "spec: {dnsPolicy: None}", "dnsPolicy: None"},
		{"bundles", "spec: {hostnameOverride: bundles}", "hostnameOverride"},
		{"bundles", "spec: {hostname: bundles}", "host name"},
		{"bundles.shop", ndots, "ndots"},
		{"bundles.shop.svc", ndots, ""},
		{"bundles", "spec: {containers: [{name: app, securityContext: {capabilities: {add: [NET_ADMIN]}}}]}", "NET_ADMIN"},
	} {
		t.Run(test.change, func(t *testing.T) {
			object, bundle := merged(toJSON(labPod), test.change), "://"+test.host+":8181/b.tar.gz"
			wantVerdict(t, ask(t, fetching("http"+bundle, ""), "/mutate", "clinic", object, nil), test.reason)
			injected := admit(t, fetching("https"+bundle, ""), "clinic", object)
			wantVerdict(t, ask(t, fetching("http"+bundle, ""), "/validate", "clinic", injected, nil), test.reason)
			admit(t, fetching("http"+bundle, "flags: {bundle-key: /etc/sluice/key.pem}"), "clinic", object)
		})
	}
	root := merged(toJSON(labPod), "spec: {securityContext: null}")
	wantWarning(t, ask(t, fetching("http://bundles/b", ""), "/mutate", "clinic", root, nil), "unsigned bundle")
}
