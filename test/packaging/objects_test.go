package packaging

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	certmanager "github.com/cert-manager/cert-manager/pkg/apis/certmanager/v1"
	jsonpatch "github.com/evanphx/json-patch/v5"
	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	registration "k8s.io/api/admissionregistration/v1"
	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	serializer "k8s.io/apimachinery/pkg/runtime/serializer/json"
	"k8s.io/apimachinery/pkg/util/yaml"
	standards "k8s.io/pod-security-admission/api"
	podsecurity "k8s.io/pod-security-admission/policy"
)

var scheme = func() *runtime.Scheme {
	scheme, builder := runtime.NewScheme(), runtime.NewSchemeBuilder(
		core.AddToScheme, apps.AddToScheme, batch.AddToScheme, policy.AddToScheme, networking.AddToScheme,
		registration.AddToScheme, monitoring.AddToScheme, certmanager.AddToScheme,
	)
	check(builder.AddToScheme(scheme))
	return scheme
}()

// decodeOne refuses unknown and repeated fields, as the API server does for kubectl.
func decodeOne(document []byte) runtime.Object {
	strict := serializer.NewSerializerWithOptions(serializer.DefaultMetaFactory, scheme, scheme, serializer.SerializerOptions{Yaml: true, Strict: true})
	object, _, err := strict.Decode(document, nil, nil)
	if err != nil {
		panic(fmt.Sprintf("%v in:\n%s", err, document))
	}
	return object
}

type objects []runtime.Object

func decode(manifests string) (all objects) {
	for documents := yaml.NewYAMLReader(bufio.NewReader(strings.NewReader(manifests))); ; {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return all
		}
		if string(must(yaml.ToJSON(must(document, err)))) != "null" {
			all = append(all, decodeOne(document))
		}
	}
}

func every[T meta.Object](all objects) (found []T) {
	for _, object := range all {
		if typed, ok := object.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

func only[T meta.Object](all objects) T {
	found := every[T](all)
	if len(found) != 1 {
		panic(fmt.Sprintf("there are %d of %T", len(found), *new(T)))
	}
	return found[0]
}

func find[T meta.Object](all objects, namespace, name string) T {
	for _, object := range every[T](all) {
		if object.GetNamespace() == namespace && object.GetName() == name {
			return object
		}
	}
	panic(fmt.Sprintf("there is no %T %s/%s", *new(T), namespace, name))
}

// podOf returns the pod that a workload's controller would create.
func podOf(workload runtime.Object) *core.Pod {
	var parts struct {
		Metadata meta.ObjectMeta
		Spec     struct{ Template core.PodTemplateSpec }
	}
	check(json.Unmarshal(must(json.Marshal(workload)), &parts))
	pod := &core.Pod{
		TypeMeta: meta.TypeMeta{APIVersion: "v1", Kind: "Pod"}, ObjectMeta: parts.Spec.Template.ObjectMeta, Spec: parts.Spec.Template.Spec,
	}
	pod.Name, pod.Namespace = parts.Metadata.Name+"-0", parts.Metadata.Namespace
	return pod
}

// changed returns a copy of pod with a merge patch, written in YAML, applied.
func changed(pod *core.Pod, change string) *core.Pod {
	return decodeOne(must(jsonpatch.MergePatch(must(json.Marshal(pod)), must(yaml.ToJSON([]byte(change)))))).(*core.Pod)
}

// restricted applies the strictest Pod Security Standard.
func restricted(pod *core.Pod) error {
	level := standards.LevelVersion{Level: standards.LevelRestricted, Version: standards.LatestVersion()}
	results := must(podsecurity.NewEvaluator(podsecurity.DefaultChecks(), nil)).EvaluatePod(level, &pod.ObjectMeta, &pod.Spec)
	if result := podsecurity.AggregateCheckResults(results); !result.Allowed {
		return fmt.Errorf("pod %s: %s", pod.Name, result.ForbiddenDetail())
	}
	return nil
}

func kindOf(object meta.Object) string {
	return object.(runtime.Object).GetObjectKind().GroupVersionKind().Kind
}
