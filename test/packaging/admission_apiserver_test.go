//go:build apiserver

package packaging

import (
	"net/url"

	registration "k8s.io/api/admissionregistration/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/admission"
	"k8s.io/apiserver/pkg/admission/plugin/webhook/generic"
	"k8s.io/apiserver/pkg/admission/plugin/webhook/mutating"
	"k8s.io/apiserver/pkg/admission/plugin/webhook/validating"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/util/feature"
	"k8s.io/client-go/informers"
	"k8s.io/client-go/kubernetes/fake"
)

// ResolveEndpoint tells the API server's code where a Service is.
func (c *cluster) ResolveEndpoint(namespace, name string, port int32) (*url.URL, error) {
	address, err := c.resolve(namespace, name, port)
	return &url.URL{Scheme: "https", Host: address}, err
}

// newAdmission runs the API server's own webhook plugins.
func newAdmission(c *cluster, m *registration.MutatingWebhookConfiguration, v *registration.ValidatingWebhookConfiguration) func(call) (runtime.Object, error) {
	client := fake.NewClientset(m, v)
	factory := informers.NewSharedInformerFactory(client, 0)
	mutator, validator := must(mutating.NewMutatingWebhook(nil)), must(validating.NewValidatingAdmissionWebhook(nil))
	for _, plugin := range []*generic.Webhook{mutator.Webhook, validator.Webhook} {
		plugin.InspectFeatureGates(feature.DefaultFeatureGate)
		plugin.SetDrainedNotification(c.t.Context().Done())
		plugin.SetServiceResolver(c)
		plugin.SetExternalKubeClientSet(client)
		plugin.SetExternalKubeInformerFactory(factory)
		check(plugin.ValidateInitialization())
	}
	factory.Start(c.t.Context().Done())
	factory.WaitForCacheSync(c.t.Context().Done())
	return func(asked call) (runtime.Object, error) {
		namespace, kind := asked.pod.Namespace, asked.object.GetObjectKind().GroupVersionKind()
		// It fails only if the namespace is there already.
		_ = client.Tracker().Add(&core.Namespace{ObjectMeta: meta.ObjectMeta{Name: namespace, Labels: map[string]string{core.LabelMetadataName: namespace}}})
		attributes := admission.NewAttributesRecord(
			asked.object, asked.old, kind, namespace, asked.pod.Name, core.SchemeGroupVersion.WithResource("pods"),
			asked.subresource, admission.Operation(asked.operation), nil, false, &user.DefaultInfo{Name: "test"})
		types := admission.NewObjectInterfacesFromScheme(scheme)
		if err := mutator.Admit(c.t.Context(), attributes, types); err != nil {
			return nil, err
		}
		asked.object.GetObjectKind().SetGroupVersionKind(kind)
		return asked.object, validator.Validate(c.t.Context(), attributes, types)
	}
}
