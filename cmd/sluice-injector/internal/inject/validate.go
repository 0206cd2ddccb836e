package inject

import "slices"

// validateNew judges a new pod as it will be stored, after every mutating webhook.
func (in *Injector) validateNew(namespace string, p *pod) (outcome, error) {
	optedIn, err := p.optedIn()
	if err != nil {
		return outcome{}, err
	}
	if !optedIn {
		return outcome{}, p.Spec.secretUses().err()
	}
	service, err := in.entitled(namespace, p)
	if err != nil {
		return outcome{}, err
	}
	options, faults := p.options()
	faults = slices.Concat(faults, in.hazards(namespace, p), in.conformance(&p.Spec, service.Name), in.meshDeadlock(p))
	// Look for stray URLs again, since a later webhook may have added a container. The API server drops
	// repeated warnings.
	return outcome{warnings: busNames{in.settings, namespace}.strayURLs(&p.Spec, options, false)}, faults.err()
}

// validateUpdate judges only what changed, so that pods which were admitted
// under earlier settings can still be relabelled, debugged and deleted.
func (in *Injector) validateUpdate(old, p *pod) error {
	var faults refusal
	at := old.Spec.sidecarIndex()
	wrapped := at >= 0 || old.Metadata.Labels[injectLabel] == "true"
	if wrapped != (p.Metadata.Labels[injectLabel] == "true") && old.Metadata.Labels[injectLabel] != p.Metadata.Labels[injectLabel] {
		faults.add("the label %s cannot change on a running pod: change the pod's template", injectLabel)
	}
	if wrapped && old.Metadata.Annotations[serviceAnnotation] != p.Metadata.Annotations[serviceAnnotation] {
		faults.add("the annotation %s cannot change on a running pod: change the pod's template", serviceAnnotation)
	}
	if at >= 0 && (p.Spec.sidecarIndex() != at || p.Spec.InitContainers[at].Image != old.Spec.InitContainers[at].Image) {
		faults.add("the sidecar's image cannot change on a running pod: upgrade Sluice and replace the pod")
	}
	for _, c := range p.Spec.EphemeralContainers {
		switch {
		case slices.ContainsFunc(old.Spec.EphemeralContainers, func(o container) bool { return o.Name == c.Name }):
		case wrapped:
			faults = append(faults, in.containerHazards(c)...)
		default:
			faults = append(faults, c.secretUses()...)
			for _, v := range p.Spec.Volumes {
				if slices.ContainsFunc(c.VolumeMounts, func(m mount) bool { return m.Name == v.name() }) {
					faults = append(faults, v.secretUses()...)
				}
			}
		}
	}
	return faults.err()
}
