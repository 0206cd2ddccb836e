package inject

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// exposure is a connection of the sidecar on which the server is not authenticated. The sidecar shares its
// pod's network and name resolution, so the pod could pose as that server.
type exposure struct {
	// server names the other end, and fix says how to protect the traffic.
	server, fix string
	hosts       []string
}

// exposures returns the sidecar's unauthenticated connections: to NATS unless that has TLS, and to the
// servers of bundles that are neither signed nor fetched with TLS.
func (s *Settings) exposures(policySources []string) (found []exposure) {
	if !s.encrypted() {
		link := exposure{server: "NATS", fix: "give Sluice a tls:// URL for NATS"}
		for _, nats := range servers(s.Upstream + "," + s.FuturesUpstream) {
			link.hosts = append(link.hosts, nats.host)
		}
		found = append(found, link)
	}
	if hosts := s.unsignedBundleHosts(policySources); len(hosts) > 0 {
		found = append(found, exposure{"the server of an unsigned bundle", bundleFix, hosts})
	}
	return found
}

const bundleFix = "fetch the bundle over https://, or sign it and add bundle-key to secretKeys"

// unsignedBundleHosts returns the hosts from which the sidecar takes a bundle on trust.
func (s *Settings) unsignedBundleHosts(policySources []string) (hosts []string) {
	if slices.Contains(s.SecretKeys, "bundle-key") || s.Flags["bundle-key"] != "" {
		return nil
	}
	for _, source := range policySources {
		// A sidecar does not start with a URL that cannot be parsed.
		if parsed, err := url.Parse(source); err == nil && parsed.Scheme == "http" {
			hosts = append(hosts, parsed.Hostname())
		}
	}
	return hosts
}

// checkBundles refuses settings that let a proxy, or any pod, write the sidecar's policy.
func (s *Settings) checkBundles(policySources []string) error {
	hosts := s.unsignedBundleHosts(policySources)
	if len(hosts) > 0 && s.allows("HTTP_PROXY") {
		return fmt.Errorf("allowedVariables: HTTP_PROXY could replace a bundle that comes over http://: %s", bundleFix)
	}
	if at := slices.IndexFunc(hosts, isOwnHost); at >= 0 {
		return fmt.Errorf("policy: %q is the pod itself, so a service could replace a bundle that comes from there over http://: %s", hosts[at], bundleFix)
	}
	return nil
}

// isOwnHost reports whether host leads back into whichever pod dials it. The names are those in the kubelet's /etc/hosts.
func isOwnHost(host string) bool {
	if address, err := netip.ParseAddr(host); err == nil {
		return address.IsLoopback() || address.Unmap().IsUnspecified()
	}
	return slices.Contains([]string{"", "localhost", "ip6-localhost", "ip6-loopback"}, strings.TrimSuffix(strings.ToLower(host), "."))
}

// redirections lists the ways in which a pod could give the server's name another address.
func (e exposure) redirections(namespace string, p *pod) (faults refusal) {
	spec := &p.Spec
	for _, setting := range []struct {
		name string
		used bool
	}{
		{"hostAliases", len(spec.HostAliases) > 0},
		{"hostnameOverride", spec.HostnameOverride != ""},
		{"dnsConfig.nameservers", len(spec.DNSConfig.Nameservers) > 0},
		{"dnsConfig.searches", len(spec.DNSConfig.Searches) > 0},
		{"dnsPolicy: " + spec.DNSPolicy, spec.DNSPolicy == "Default" || spec.DNSPolicy == "None"},
		{"dnsConfig's option ndots", slices.Contains(spec.DNSConfig.Options, named{"ndots"}) && slices.ContainsFunc(e.hosts, isShortName)},
	} {
		if setting.used {
			faults.add("%s can make the sidecar take another server for %s: remove it, or %s", setting.name, e.server, e.fix)
		}
	}
	for _, host := range e.hosts {
		if p.answersTo(namespace, host) {
			faults.add("the pod's host name is %q, so its sidecar would take it for %s: rename it, or %s", host, e.server, e.fix)
		}
	}
	return faults
}

// isShortName reports whether host may be SERVICE or SERVICE.NAMESPACE. With a low ndots such a name
// is first looked up outside the cluster, where anyone may own it: "bundles.shop" is a public domain too.
func isShortName(host string) bool {
	return strings.Count(host, ".") < 2 && !strings.Contains(host, ":")
}
