package inject

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
)

const (
	reviewVersion = "admission.k8s.io/v1"
	// maxReview holds two objects of the API server's limit, 3 MiB, and their wrapping.
	maxReview = 7 << 20
)

type review struct {
	APIVersion string    `json:"apiVersion"`
	Kind       string    `json:"kind"`
	Request    *request  `json:"request,omitempty"`
	Response   *response `json:"response,omitempty"`
}

type request struct {
	UID  string `json:"uid"`
	Kind struct {
		Group string `json:"group"`
		Kind  string `json:"kind"`
	} `json:"kind"`
	Namespace string `json:"namespace"`
	Name      string `json:"name"`
	Operation string `json:"operation"`
	UserInfo  struct {
		Username string `json:"username"`
	} `json:"userInfo"`
	Object    json.RawMessage `json:"object"`
	OldObject json.RawMessage `json:"oldObject"`
}

// podName returns the pod's name, or its generateName if the API server has not named it yet.
func (r *request) podName() string {
	var object struct{ Metadata metadata }
	if r.Name != "" || json.Unmarshal(r.Object, &object) != nil {
		return r.Name
	}
	return object.Metadata.GenerateName
}

type response struct {
	UID       string   `json:"uid"`
	Allowed   bool     `json:"allowed"`
	Status    *status  `json:"status,omitempty"`
	PatchType string   `json:"patchType,omitempty"`
	Patch     []byte   `json:"patch,omitempty"`
	Warnings  []string `json:"warnings,omitempty"`
}

type status struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

// Handler returns the webhook's routes: /mutate, /validate, /exec and /healthz.
func (in *Injector) Handler(log *slog.Logger) http.Handler {
	routes := http.NewServeMux()
	routes.Handle("POST /mutate", admission(log, aboutPod(in.reviewMutation)))
	routes.Handle("POST /validate", admission(log, aboutPod(in.reviewValidation)))
	routes.Handle("POST /exec", admission(log, reviewExec))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	return routes
}

func (in *Injector) reviewMutation(r *request, p *pod) (outcome, error) {
	if r.Operation != "CREATE" {
		return outcome{}, nil
	}
	return in.mutate(r.Namespace, p)
}

func (in *Injector) reviewValidation(r *request, p *pod) (outcome, error) {
	if r.Operation == "CREATE" {
		return in.validateNew(r.Namespace, p)
	}
	old, err := parsePod(r.OldObject)
	if err != nil {
		return outcome{}, err
	}
	return outcome{}, in.validateUpdate(old, p)
}

// reviewExec refuses "kubectl exec" into the sidecar's container. That has no shell, but running "sluice run"
// in it would give the sidecar's credentials to any service.
func reviewExec(r *request) (outcome, error) {
	var options struct {
		Container string `json:"container"`
	}
	if r.Kind.Kind != "PodExecOptions" || json.Unmarshal(r.Object, &options) != nil {
		return outcome{}, fmt.Errorf("this webhook judges pods/exec, not %q: correct its rules", r.Kind.Kind)
	}
	if options.Container == sidecarName {
		return outcome{}, fmt.Errorf("a command in the container %s could use its credentials: read its log or its admin port instead", sidecarName)
	}
	return outcome{}, nil
}

// decision accepts a request, or returns why not.
type decision func(*request) (outcome, error)

func admission(log *slog.Logger, decide decision) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var asked review
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxReview))
		if err != nil || json.Unmarshal(body, &asked) != nil || asked.APIVersion != reviewVersion || asked.Request == nil {
			http.Error(w, "send an AdmissionReview of "+reviewVersion+" with a request, of at most 7 MiB", http.StatusBadRequest)
			return
		}
		answer := &response{UID: asked.Request.UID}
		result, err := decide(asked.Request)
		about := log.With("route", r.URL.Path, "namespace", asked.Request.Namespace, "name", asked.Request.podName(), "user", asked.Request.UserInfo.Username)
		if err != nil {
			answer.Status = &status{http.StatusForbidden, err.Error()}
			about.Warn("refused", "reason", err)
		} else {
			answer.Allowed, answer.Warnings = true, result.warnings
		}
		// Warnings go to whoever creates the pod, which is mostly a controller that shows them to nobody.
		if len(answer.Warnings) > 0 {
			about.Warn("admitted", "warnings", answer.Warnings)
		}
		if len(result.patch) > 0 {
			answer.PatchType, answer.Patch = "JSONPatch", encode(result.patch)
		}
		w.Header().Set("Content-Type", "application/json")
		// If this fails, the API server has hung up and refuses the pod.
		_, _ = w.Write(encode(review{APIVersion: reviewVersion, Kind: "AdmissionReview", Response: answer}))
	}
}

func aboutPod(decide func(*request, *pod) (outcome, error)) decision {
	return func(r *request) (outcome, error) {
		if r.Kind.Group != "" || r.Kind.Kind != "Pod" {
			return outcome{}, fmt.Errorf("this webhook judges pods, not %q: correct its rules", r.Kind.Kind)
		}
		p, err := parsePod(r.Object)
		if err != nil {
			return outcome{}, err
		}
		return decide(r, p)
	}
}
