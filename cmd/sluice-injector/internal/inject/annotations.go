package inject

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/sluice/sluice/internal/suggest"
)

// The label and annotations by which a pod asks for a sidecar.
const (
	ownPrefix          = "sluice/"
	injectLabel        = ownPrefix + "inject"
	serviceAnnotation  = ownPrefix + "service"
	variableAnnotation = ownPrefix + "url-variable"
	findAnnotation     = ownPrefix + "find-urls"
	waitAnnotation     = ownPrefix + "wait-for-bus"

	defaultVariable = "NATS_URL"
)

var (
	annotations  = []string{serviceAnnotation, variableAnnotation, findAnnotation, waitAnnotation}
	variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]*$`)
)

// podOptions are a pod's annotations, parsed.
type podOptions struct {
	// urlVariables get the sidecar's URL.
	urlVariables []string
	// findURLs also replaces the bus's URL wherever else it appears in a container's variables and commands.
	findURLs bool
	// waitForBus holds the service back until the sidecar has reached NATS.
	waitForBus bool
}

func (p *pod) options() (options podOptions, faults refusal) {
	isOn := func(annotation string) bool {
		value, given := p.Metadata.Annotations[annotation]
		if given && value != "true" && value != "false" {
			faults.add(`the annotation %s is %q: write "true" or "false"`, annotation, value)
		}
		return value != "false"
	}
	options = podOptions{findURLs: isOn(findAnnotation), waitForBus: isOn(waitAnnotation)}
	list, given := p.Metadata.Annotations[variableAnnotation]
	if !given {
		list = defaultVariable
	}
	for name := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		if !slices.Contains(options.urlVariables, name) {
			options.urlVariables = append(options.urlVariables, name)
		}
	}
	if len(options.urlVariables) == 0 || slices.ContainsFunc(options.urlVariables, func(name string) bool { return !variableName.MatchString(name) }) {
		faults.add("the annotation %s is %q: give the name of one environment variable, or several with commas between them", variableAnnotation, list)
	}
	return options, faults
}

// optedIn reports whether the pod asks for a sidecar. A value such as "enabled" is an error, since ignoring
// it would leave the pod without one.
func (p *pod) optedIn() (bool, error) {
	switch value, ok := p.Metadata.Labels[injectLabel]; {
	case !ok || value == "false":
		return false, nil
	case value != "true":
		return false, fmt.Errorf(`the label %s is %q: write "true" or "false"`, injectLabel, value)
	}
	return true, nil
}

// unknownAnnotations warns of those that look like Sluice's and do nothing.
func (p *pod) unknownAnnotations() (warnings []string) {
	for _, name := range slices.Sorted(maps.Keys(p.Metadata.Annotations)) {
		if strings.HasPrefix(name, ownPrefix) && !slices.Contains(annotations, name) {
			warnings = append(warnings, fmt.Sprintf("the annotation %q is ignored: %s", name, suggest.Hint(name, annotations)))
		}
	}
	return warnings
}
