package packaging

import (
	"cmp"
	"fmt"
	"net"
	"testing"

	registration "k8s.io/api/admissionregistration/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
)

// cluster is an installed chart: its injector runs, and its webhooks apply.
type cluster struct {
	t        *testing.T
	stored   objects
	injector *runningPod
	// service is the injector's Service, which address leads to.
	service *core.Service
	address string
	admit   func(call) (runtime.Object, error)
}

// call is a request to the API server about a pod.
type call struct {
	operation   registration.OperationType
	subresource string
	pod         *core.Pod
	object, old runtime.Object
}

func install(t *testing.T, stored objects) *cluster {
	t.Helper()
	c := &cluster{t: t, stored: stored, service: only[*core.Service](stored)}
	pod := podOf(only[*apps.Deployment](stored))
	if !labels.SelectorFromSet(c.service.Spec.Selector).Matches(labels.Set(pod.Labels)) {
		t.Fatal("the Service does not select the injector")
	}
	c.injector = startPod(newHost(t), pod, stored)
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	c.address = listener.Addr().String()
	c.injector.host.forward(listener, c.injector.host, portNumber(pod.Spec.Containers[0], c.service.Spec.Ports[0].TargetPort.String()))
	c.register(stored)
	return c
}

// register puts a release's webhooks in force, with the defaults that the API server gives them.
func (c *cluster) register(release objects) {
	mutating := only[*registration.MutatingWebhookConfiguration](release).DeepCopy()
	validating := only[*registration.ValidatingWebhookConfiguration](release).DeepCopy()
	for i := range mutating.Webhooks {
		hook := &mutating.Webhooks[i]
		hook.ObjectSelector, hook.ClientConfig.Service.Port = cmp.Or(hook.ObjectSelector, &meta.LabelSelector{}), new(int32(443))
	}
	for i := range validating.Webhooks {
		hook := &validating.Webhooks[i]
		hook.ObjectSelector, hook.ClientConfig.Service.Port = cmp.Or(hook.ObjectSelector, &meta.LabelSelector{}), new(int32(443))
	}
	c.admit = newAdmission(c, mutating, validating)
}

// resolve returns the address of a webhook's Service.
func (c *cluster) resolve(namespace, name string, port int32) (string, error) {
	if namespace != c.service.Namespace || name != c.service.Name || port != c.service.Spec.Ports[0].Port {
		return "", fmt.Errorf("there is no Service %s/%s with port %d", namespace, name, port)
	}
	return c.address, nil
}

// create returns the pod as it would be stored.
func (c *cluster) create(pod *core.Pod) (*core.Pod, error) {
	admitted, err := c.admit(call{operation: registration.Create, pod: pod, object: pod.DeepCopy()})
	if err != nil {
		return nil, err
	}
	return admitted.(*core.Pod), nil
}

func (c *cluster) mustCreate(pod *core.Pod) *core.Pod {
	c.t.Helper()
	admitted, err := c.create(pod)
	wantError(c.t, err, "")
	return admitted
}

func (c *cluster) update(old *core.Pod, subresource, change string) error {
	_, err := c.admit(call{registration.Update, subresource, old, changed(old, change), old})
	return err
}

func (c *cluster) exec(pod *core.Pod, container string) error {
	options := &core.PodExecOptions{TypeMeta: meta.TypeMeta{APIVersion: "v1", Kind: "PodExecOptions"}, Container: container, Command: []string{"true"}}
	_, err := c.admit(call{registration.Connect, "exec", pod, options, nil})
	return err
}
