package inject

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"

	"go.yaml.in/yaml/v3"
	kubeyaml "sigs.k8s.io/yaml"

	"github.com/sluice/sluice/internal/textfile"
	"github.com/sluice/sluice/internal/yamlnode"
)

// Report is the result of [Injector.Manifests].
type Report struct {
	// YAML is every document of the input, in order and with its comments.
	YAML []byte
	// Pods counts the pods and pod templates that have a sidecar now.
	Pods     int
	Warnings []string
}

// Manifests does to a stream of YAML or JSON documents what the webhook does to
// pods. Objects that name no namespace are taken to be in the given one.
func (in *Injector) Manifests(raw []byte, namespace string) (*Report, error) {
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, err
	}
	var (
		report Report
		faults []error
		output bytes.Buffer
	)
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if document.Content[0].Tag == "!!null" {
			continue
		}
		// Decoding refuses duplicate keys, and aliases that loop or multiply.
		if err := document.Decode(new(any)); err != nil {
			return nil, err
		}
		// A patch must not reach through an alias into another part of the document.
		expanded, before := yamlnode.Expand(&document), report.Pods
		faults = append(faults, in.object(expanded.Content[0], namespace, &report))
		if report.Pods > before {
			document = *expanded
		}
		if err := writeDocument(&output, &document); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(faults...); err != nil {
		return nil, err
	}
	report.YAML = output.Bytes()
	return &report, nil
}

func (in *Injector) object(object *yaml.Node, namespace string, report *Report) error {
	if items := child(object, "items"); items != nil && items.Kind == yaml.SequenceNode {
		var faults []error
		for _, item := range items.Content {
			faults = append(faults, in.object(item, namespace, report))
		}
		return errors.Join(faults...)
	}
	template := podTemplate(object)
	if template == nil {
		return nil
	}
	where := fmt.Sprintf("line %d: %s %q", object.Line, scalar(object, "kind"), scalar(object, "metadata", "name"))
	if child(template, "metadata", "labels", injectLabel) == nil &&
		cmp.Or(child(object, "metadata", "labels", injectLabel), child(template, "metadata", "annotations", serviceAnnotation)) != nil {
		return fmt.Errorf(`%s: its pods would get no sidecar: give them the label %s: "true", in the pod template`, where, injectLabel)
	}
	warnings, err := in.template(template, cmp.Or(scalar(object, "metadata", "namespace"), namespace), report)
	if err != nil {
		return fmt.Errorf("%s: %w", where, err)
	}
	for _, warning := range warnings {
		report.Warnings = append(report.Warnings, where+": "+warning)
	}
	return nil
}

func (in *Injector) template(template *yaml.Node, namespace string, report *Report) (warnings []string, err error) {
	p, err := readTemplate(template)
	if err != nil {
		return nil, err
	}
	if optedIn, err := p.optedIn(); !optedIn {
		return nil, cmp.Or(err, p.Spec.secretUses().err())
	}
	result, err := in.mutate(namespace, p)
	if err != nil {
		return nil, err
	}
	for _, step := range result.patch {
		if err := apply(template, step); err != nil {
			return nil, err
		}
	}
	report.Pods++
	return result.warnings, nil
}

// readTemplate reads a pod with the library that Kubernetes uses. That follows YAML 1.1, where yes and off
// are booleans, and it takes a date for text and a key for text even if it is a number.
func readTemplate(template *yaml.Node) (*pod, error) {
	text, err := yaml.Marshal(template)
	if err != nil {
		return nil, err
	}
	raw, err := kubeyaml.YAMLToJSON(text)
	if err != nil {
		// The library's error is not passed on, since it quotes values.
		return nil, errors.New("it has a key that is not text, or a number that is not finite: put it in quotes")
	}
	p, err := parsePod(raw)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Type.Kind() == reflect.String && wrong.Value != "array" && wrong.Value != "object" {
		return nil, fmt.Errorf(`%s takes text, and Kubernetes reads true, yes, off or 12 as something else: write "true", with the quotes`, wrong.Field)
	}
	return p, err
}

// podTemplate returns an object's pod template, or nil. It goes by the object's structure and not its kind,
// so custom workloads are found too.
func podTemplate(object *yaml.Node) *yaml.Node {
	places := [][]string{{"spec", "template"}, {"spec", "jobTemplate", "spec", "template"}}
	switch scalar(object, "kind") {
	case "Pod":
		places = [][]string{{}}
	case "PodTemplate":
		places = [][]string{{"template"}}
	}
	for _, place := range places {
		if child(object, slices.Concat(place, []string{"spec", "containers"})...) != nil {
			return child(object, place...)
		}
	}
	return nil
}

func writeDocument(output *bytes.Buffer, document *yaml.Node) error {
	if output.Len() > 0 {
		output.WriteString("---\n")
	}
	// Kubernetes reads whatever starts with a brace as JSON.
	if document.Content[0].Style == yaml.FlowStyle {
		blockStyle(document)
	}
	encoder := yaml.NewEncoder(output)
	encoder.SetIndent(2)
	return errors.Join(encoder.Encode(document), encoder.Close())
}
