package packaging

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/version"
)

// serveRelease is enough of an API server for Helm to look up the Secret of an earlier release.
func serveRelease(t *testing.T, release objects) (url string) {
	secret, groups, resources := only[*core.Secret](release), &meta.APIGroupList{}, map[string]*meta.APIResourceList{}
	answers := map[string]any{
		"/version": version.Info{Major: "1", Minor: "30", GitVersion: "v1.30.0"},
		"/api":     meta.APIVersions{Versions: []string{"v1"}},
		"/apis":    groups,
		"/api/v1/namespaces/" + secret.Namespace + "/secrets/" + secret.Name: secret,
	}
	seen := map[string]bool{}
	for _, object := range release {
		kind := object.GetObjectKind().GroupVersionKind()
		group := kind.GroupVersion().String()
		if resources[group] == nil {
			resources[group] = &meta.APIResourceList{GroupVersion: group}
			if kind.Group == "" {
				answers["/api/v1"] = resources[group]
			} else {
				answers["/apis/"+group] = resources[group]
				groups.Groups = append(groups.Groups, meta.APIGroup{Name: kind.Group, Versions: []meta.GroupVersionForDiscovery{{GroupVersion: group, Version: kind.Version}}})
			}
		}
		if !seen[kind.Kind] {
			seen[kind.Kind] = true
			resources[group].APIResources = append(resources[group].APIResources, meta.APIResource{
				Name: strings.ToLower(kind.Kind) + "s", Kind: kind.Kind, Namespaced: object.(meta.Object).GetNamespace() != "",
			})
		}
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, ok := answers[r.URL.Path]
		if !ok {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		check(json.NewEncoder(w).Encode(answer))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestCertificateSurvivesUpgrades(t *testing.T) {
	t.Parallel()
	release := render(t, wardValues...)
	c, first := install(t, release), only[*core.Secret](release)
	for _, setting := range []string{"injector.replicas=3", "sidecar.flags.log-format=json"} {
		release = render(t, append(ward(setting),
			"--is-upgrade", "--dry-run=server", "--disable-openapi-validation", "--kube-apiserver", serveRelease(t, release))...)
		if !bytes.Equal(only[*core.Secret](release).Data["tls.key"], first.Data["tls.key"]) {
			t.Fatal("an upgrade made a new key")
		}
		// The new webhooks reach the injector that still runs.
		c.register(release)
		wantSidecar(t, c.mustCreate(workload("Deployment")))
	}
	template := func(release objects) string {
		return only[*apps.Deployment](release).Spec.Template.Annotations["checksum/config"]
	}
	if template(release) == template(c.stored) {
		t.Error("new settings would not restart the injector")
	}
}

func TestInjectorTakesOnARenewedCertificate(t *testing.T) {
	t.Parallel()
	c, renewed := install(t, render(t, wardValues...)), render(t, wardValues...)
	c.register(renewed)
	_, err := c.create(workload("Deployment"))
	wantError(t, err, "unknown authority")
	c.injector.stored = renewed
	c.injector.mount(c.injector.Spec.Containers[0])
	wantSidecar(t, c.mustCreate(workload("Deployment")))
}
