package inject

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Some platforms add environment variables to every container. The sidecar may be given any except these two
// kinds.
var (
	// weakeningVariable sets a flag, or changes which certificates and ciphers the sidecar trusts.
	weakeningVariable = regexp.MustCompile(`(?i)^(SLUICE_|SSL_|GODEBUG$)`)
	// routingVariable names a proxy or server, so it must be listed in AllowedVariables. None of these can
	// redirect the link to NATS.
	routingVariable = regexp.MustCompile(`(?i)^(NATS_|(HTTPS?|ALL)_PROXY$)`)
)

// allows reports whether AllowedVariables lists name. It ignores case, since proxy variables are written in
// both.
func (s *Settings) allows(name string) bool {
	return slices.ContainsFunc(s.AllowedVariables, func(allowed string) bool { return strings.EqualFold(allowed, name) })
}

func (s *Settings) checkAllowedVariables() (faults refusal) {
	for _, name := range s.AllowedVariables {
		if !variableName.MatchString(name) {
			faults.add("each entry of allowedVariables is the name of one variable, without a value or a wildcard")
		} else if weakeningVariable.MatchString(name) {
			faults.add("%s could change the sidecar's flags or what it trusts: remove it from allowedVariables", name)
		}
	}
	return faults
}

// variableChanges names the variables of a sidecar that are not the injector's, and may not be another's.
func (s *Settings) variableChanges(got, want container) (changes []string) {
	var weakening []variable
	for _, v := range got.Env {
		switch {
		case weakeningVariable.MatchString(v.Name):
			weakening = append(weakening, v)
		case routingVariable.MatchString(v.Name) && !s.allows(v.Name):
			changes = append(changes, fmt.Sprintf("the variable %q was added (sidecar.allowedVariables in the chart's values can allow it)", v.Name))
		}
	}
	for _, source := range got.EnvFrom {
		changes = append(changes, fmt.Sprintf("envFrom %q was added, which could set any variable", cmp.Or(source.ConfigMapRef.Name, source.SecretRef.Name)))
	}
	return append(changes, listChanges("variable", weakening, want.Env, func(v variable) string { return v.Name })...)
}
