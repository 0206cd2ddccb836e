//go:build !apiserver

package packaging

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"path"
	"slices"

	jsonpatch "github.com/evanphx/json-patch/v5"
	"github.com/google/cel-go/cel"
	admission "k8s.io/api/admission/v1"
	registration "k8s.io/api/admissionregistration/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
)

var conditions = must(cel.NewEnv(
	cel.OptionalTypes(), cel.HomogeneousAggregateLiterals(),
	cel.Variable("request", cel.DynType), cel.Variable("object", cel.DynType), cel.Variable("oldObject", cel.DynType),
))

// newAdmission follows the API server's rules for webhooks. With -tags apiserver
// the tests use its own code instead, which takes minutes to compile.
func newAdmission(c *cluster, mutating *registration.MutatingWebhookConfiguration, validating *registration.ValidatingWebhookConfiguration) func(call) (runtime.Object, error) {
	var hooks []registration.MutatingWebhook // which has every field of the other kind
	check(json.Unmarshal(must(json.Marshal(validating.Webhooks)), &hooks))
	hooks = slices.Concat(mutating.Webhooks, hooks)
	return func(asked call) (runtime.Object, error) {
		for _, hook := range hooks {
			if !selects(hook, asked) || !meetsConditions(hook, asked) {
				continue
			}
			answer, err := review(c, hook, asked)
			switch {
			case err != nil && *hook.FailurePolicy == registration.Fail:
				return nil, fmt.Errorf("failed calling webhook %q: %w", hook.Name, err)
			case err != nil:
			case !answer.Allowed:
				return nil, fmt.Errorf("admission webhook %q denied the request: %s", hook.Name, answer.Result.Message)
			case answer.Patch != nil:
				asked.object = decodeOne(must(must(jsonpatch.DecodePatch(answer.Patch)).Apply(must(json.Marshal(asked.object)))))
			}
		}
		return asked.object, nil
	}
}

func selects(hook registration.MutatingWebhook, asked call) bool {
	matchesObject := func(object runtime.Object) bool {
		selector := must(meta.LabelSelectorAsSelector(hook.ObjectSelector))
		pod, isPod := object.(*core.Pod)
		return selector.Empty() || isPod && selector.Matches(labels.Set(pod.Labels))
	}
	matchesRule := func(rule registration.RuleWithOperations) bool {
		return slices.Contains(rule.Operations, asked.operation) && slices.Contains(rule.Resources, path.Join("pods", asked.subresource))
	}
	return slices.ContainsFunc(hook.Rules, matchesRule) && (matchesObject(asked.object) || matchesObject(asked.old)) &&
		must(meta.LabelSelectorAsSelector(hook.NamespaceSelector)).Matches(labels.Set{core.LabelMetadataName: asked.pod.Namespace})
}

func meetsConditions(hook registration.MutatingWebhook, asked call) bool {
	var variables map[string]any
	check(json.Unmarshal(must(json.Marshal(map[string]any{"request": newRequest(asked), "object": asked.object, "oldObject": asked.old})), &variables))
	for _, condition := range hook.MatchConditions {
		parsed, issues := conditions.Compile(condition.Expression)
		check(issues.Err())
		result, _, err := must(conditions.Program(parsed)).Eval(variables)
		if !must(result, err).Value().(bool) {
			return false
		}
	}
	return true
}

func newRequest(asked call) *admission.AdmissionRequest {
	return &admission.AdmissionRequest{
		UID: "1", Kind: meta.GroupVersionKind(asked.object.GetObjectKind().GroupVersionKind()),
		Resource: meta.GroupVersionResource{Version: "v1", Resource: "pods"}, SubResource: asked.subresource,
		Name: asked.pod.Name, Namespace: asked.pod.Namespace, Operation: admission.Operation(asked.operation),
		Object: runtime.RawExtension{Object: asked.object}, OldObject: runtime.RawExtension{Object: asked.old},
	}
}

func review(c *cluster, hook registration.MutatingWebhook, asked call) (*admission.AdmissionResponse, error) {
	service, roots := hook.ClientConfig.Service, x509.NewCertPool()
	roots.AppendCertsFromPEM(hook.ClientConfig.CABundle)
	client := http.Client{Timeout: patience, Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return net.Dial("tcp", must(c.resolve(service.Namespace, service.Name, *service.Port)))
		},
	}}
	sent := admission.AdmissionReview{TypeMeta: meta.TypeMeta{APIVersion: "admission.k8s.io/v1", Kind: "AdmissionReview"}, Request: newRequest(asked)}
	address := "https://" + service.Name + "." + service.Namespace + ".svc" + *service.Path
	response, err := client.Post(address, "application/json", bytes.NewReader(must(json.Marshal(sent))))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var answer admission.AdmissionReview
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil || answer.TypeMeta != sent.TypeMeta || answer.Response.UID != sent.Request.UID {
		return nil, fmt.Errorf("%s gave no answer to this review: %s", address, response.Status)
	}
	return answer.Response, nil
}
