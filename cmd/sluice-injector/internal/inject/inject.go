// Package inject puts a Sluice sidecar into Kubernetes pods, as an admission
// webhook or in manifests on disk, and refuses pods that could get round it.
//
// It reads only the few fields of a pod that it needs and answers with a JSON
// patch, so fields that it does not know stay as they are.
package inject

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/suggest"
)

// Injector decides about pods. It is immutable and safe for concurrent use.
type Injector struct {
	settings *Settings
	system   *config.System
	// exposures is empty if the sidecar can tell each of its servers from an impostor.
	exposures []exposure
}

// New returns an Injector for the services of system that settings entitles.
func New(settings *Settings, system *config.System) (*Injector, error) {
	faults := []error{settings.checkBundles(system.Policy)}
	if system.Encrypt && !slices.Contains(settings.SecretKeys, "keyring") {
		faults = append(faults, fmt.Errorf("%s has encrypt: true, so no sidecar would start without its keyring: add keyring to secretKeys and to each Secret", system.File))
	}
	if len(system.Secrets) > 0 && !slices.Contains(settings.SecretKeys, "keyring") {
		faults = append(faults, fmt.Errorf("%s has secrets, so no sidecar that is cleared for one would start without its keyring: add keyring to secretKeys and to each Secret", system.File))
	}
	bySecret := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(settings.Services)) {
		service, err := system.Find(name)
		switch twin, taken := bySecret[secretName(name)]; {
		case err != nil:
			faults = append(faults, fmt.Errorf("services: %w", err))
		case !service.Wrapped:
			faults = append(faults, fmt.Errorf("services: %q has wrapped: false in %s, so it takes no sidecar: remove it here", name, system.File))
		case taken:
			faults = append(faults, fmt.Errorf("services: %q and %q would share the Secret %s: rename one", twin, name, secretName(name)))
		case strings.HasSuffix(secretName(name), "-"):
			faults = append(faults, fmt.Errorf("services: %q gives no valid Secret name: end it with a letter or digit", name))
		}
		bySecret[secretName(name)] = name
	}
	return &Injector{settings, system, settings.exposures(system.Policy)}, errors.Join(faults...)
}

// refusal lists everything that is wrong with a pod, so that its author can fix it all in one go.
type refusal []string

func (r refusal) Error() string { return strings.Join(r, "; ") }

func (r *refusal) add(format string, args ...any) { *r = append(*r, fmt.Sprintf(format, args...)) }

func (r refusal) err() error {
	if len(r) == 0 {
		return nil
	}
	return r
}

// outcome is what becomes of an accepted pod.
type outcome struct {
	patch    []operation
	warnings []string
}

// mutate returns the patch that puts a new pod behind its sidecar.
func (in *Injector) mutate(namespace string, p *pod) (outcome, error) {
	if optedIn, err := p.optedIn(); !optedIn {
		return outcome{}, err
	}
	service, err := in.entitled(namespace, p)
	if err != nil {
		return outcome{}, err
	}
	options, faults := p.options()
	if faults = append(faults, in.hazards(namespace, p)...); len(faults) > 0 {
		return outcome{}, faults
	}
	bus := busNames{in.settings, namespace}
	warnings := slices.Concat(in.warnings(p, service), p.unknownAnnotations(), bus.strayURLs(&p.Spec, options, true))
	if options.waitForBus && !in.canWaitForBus(p) {
		options.waitForBus = false
		warnings = append(warnings, fmt.Sprintf(`the service may start before its sidecar is ready, since the sidecar cannot wait for the mesh's proxy: `+
			`make the proxy a native sidecar, or accept this with the annotation %s: "false"`, waitAnnotation))
	}
	return outcome{in.patch(p, service.Name, bus, options), warnings}, nil
}

// entitled returns the service that the pod names, if the pod's service account may run as that service.
func (in *Injector) entitled(namespace string, p *pod) (*config.Service, error) {
	name := p.Metadata.Annotations[serviceAnnotation]
	if name == "" {
		return nil, fmt.Errorf("the pod has the label %s but names no service: add the annotation %s", injectLabel, serviceAnnotation)
	}
	service := in.system.Service(name)
	if service == nil {
		return nil, fmt.Errorf("sluice.yaml has no service %q: %s", name, suggest.Hint(name, in.system.ServiceNames()))
	}
	if !service.Wrapped {
		return nil, fmt.Errorf("service %q has wrapped: false and takes no sidecar: remove the label %s", name, injectLabel)
	}
	account := Account{namespace, p.Spec.account()}
	if !slices.Contains(in.settings.Services[name], account) {
		return nil, fmt.Errorf("service account %q in namespace %q may not be service %q: "+
			"set the pod's serviceAccountName, or list the account under services.%s in the chart's values",
			account.ServiceAccount, namespace, name, name)
	}
	return service, nil
}

// warnings names what is allowed but weakens the guarantee.
func (in *Injector) warnings(p *pod, service *config.Service) (warnings []string) {
	forgets := service.Labelling != config.Declared && !service.Clearance.FlowsTo(service.Holds)
	if forgets && slices.ContainsFunc(p.Spec.Volumes, func(v volume) bool { return v.has("persistentVolumeClaim") }) {
		warnings = append(warnings, fmt.Sprintf(
			"a new pod resets the high-water mark of %q but keeps its persistent volume: set its holds in sluice.yaml to the label of what it stores", service.Name))
	}
	if slices.ContainsFunc(p.Spec.others(), p.Spec.mayBeRoot) {
		for _, exposed := range in.exposures {
			warnings = append(warnings, fmt.Sprintf(
				"a root container can read or redirect the sidecar's unencrypted traffic to %s: set runAsNonRoot, or %s", exposed.server, exposed.fix))
		}
	}
	return warnings
}
