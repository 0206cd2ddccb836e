package inject

import (
	"strings"
	"testing"
)

// secretRoutes are the ways to take a Secret, as changes to a pod.
var secretRoutes = []string{
	`spec: {volumes: [{name: v, secret: {secretName: NAME}}]}`,
	`spec: {volumes: [{name: v, projected: {sources: [{configMap: {name: c}}, {secret: {name: NAME}}]}}]}`,
	`spec: {volumes: [{name: v, csi: {driver: d, nodePublishSecretRef: {name: NAME}}}]}`,
	`spec: {volumes: [{name: v, flexVolume: {driver: d, secretRef: {name: NAME}}}]}`,
	`spec: {containers: [{name: app, env: [{name: A, valueFrom: {secretKeyRef: {name: NAME, key: nkey}}}]}]}`,
	`spec: {containers: [{name: app, envFrom: [{configMapRef: {name: c}}, {secretRef: {name: NAME}}]}]}`,
	`spec: {initContainers: [{name: first, envFrom: [{secretRef: {name: NAME}}]}]}`,
}

func TestNoPodTakesASidecarsSecret(t *testing.T) {
	in := must(newInjector(plainSettings))
	bare := merged(toJSON(labPod), "metadata: null")
	for _, route := range secretRoutes {
		t.Run(route, func(t *testing.T) {
			guarded, own := strings.ReplaceAll(route, "NAME", "sluice-sidecar-ward"), strings.ReplaceAll(route, "NAME", "database")
			wantVerdict(t, ask(t, in, "/mutate", "clinic", merged(toJSON(labPod), guarded), nil), `Secret "sluice-sidecar-ward"`)
			wantVerdict(t, ask(t, in, "/validate", "clinic", merged(bare, guarded), nil), `Secret "sluice-sidecar-ward"`)
			admit(t, in, "clinic", merged(toJSON(labPod), own))
			admit(t, in, "clinic", merged(bare, own))
		})
	}
	t.Run("a copy of a sidecar, without the label", func(t *testing.T) {
		copied := merged(admit(t, in, "clinic", toJSON(labPod)), "metadata: {labels: null}")
		wantVerdict(t, ask(t, in, "/validate", "clinic", copied, nil), `Secret "sluice-sidecar-lab"`)
	})
}

func TestNewPods(t *testing.T) {
	app := func(fields string) string { return "spec: {containers: [{name: app, " + fields + "}]}" }
	for _, test := range []struct {
		change, reason string
		// fineWithTLS marks what matters only if the bus is not authenticated.
		fineWithTLS bool
	}{
		{change: "metadata: {labels: {sluice/inject: enabled}}", reason: `write "true" or "false"`},
		{change: "metadata: {annotations: null}", reason: "names no service"},
		{change: "metadata: {annotations: {sluice/service: labs}}", reason: `no service "labs": did you mean "lab"?`},
		{change: "metadata: {annotations: {sluice/service: sign}}", reason: "wrapped: false"},
		{change: "metadata: {annotations: {sluice/service: Big_Lab}}", reason: "may not be service"},
		{change: "{metadata: {annotations: {sluice/service: kiosk}}, spec: {serviceAccountName: null}}", reason: `"default" in namespace "clinic" may not`},
		{change: "spec: {serviceAccountName: other, serviceAccount: lab}", reason: `"other" in namespace "clinic" may not be service "lab"`},
		{change: "spec: {serviceAccountName: null, serviceAccount: lab}"},
		{change: "spec: {shareProcessNamespace: true}", reason: "shareProcessNamespace"},
		{change: "spec: {shareProcessNamespace: false}"},
		{change: "spec: {hostPID: true}", reason: "hostPID"},
		{change: "spec: {hostNetwork: true}", reason: "hostNetwork"},
		{change: "spec: {volumes: [{name: node, hostPath: {path: /var}}]}", reason: "hostPath"},
		{change: "spec: {containers: [{name: sluice-sidecar}]}", reason: "is the sidecar's"},
		{change: app("volumeMounts: [{name: sluice-secrets, mountPath: /x}]"), reason: `mounts "sluice-secrets"`},
		{change: app("volumeMounts: [{name: sluice-state, mountPath: /x}]"), reason: `mounts "sluice-state"`},
		{change: app("securityContext: {privileged: true}"), reason: "privileged"},
		{change: app("securityContext: {capabilities: {add: [cap_sys_admin]}}"), reason: "cap_sys_admin"},
		{change: app("securityContext: {capabilities: {add: [ALL]}}"), reason: `"ALL"`},
		{change: app("securityContext: {capabilities: {add: [NET_BIND_SERVICE]}}")},
		{change: app("ports: [{containerPort: 4222}]"), reason: "port 4222"},
		{change: app("ports: [{containerPort: 4222, protocol: UDP}, {containerPort: 8080}]")},
		{change: app("securityContext: {capabilities: {add: [NET_RAW]}}"), reason: "NET_RAW", fineWithTLS: true},
		{change: "spec: {hostAliases: [{ip: 127.0.0.2, hostnames: [nats.bus.svc]}]}", reason: "hostAliases", fineWithTLS: true},
		{change: "spec: {dnsConfig: {searches: [example.test]}}", reason: "dnsConfig", fineWithTLS: true},
		{change: "spec: {dnsPolicy: Default}", reason: "dnsPolicy", fineWithTLS: true},
		{change: "metadata: {name: nats.bus.svc}", reason: "take it for NATS", fineWithTLS: true},
		{change: "metadata: {name: nats.bus.svc" + strings.Repeat("-", 60) + "x}", reason: "take it for NATS", fineWithTLS: true},
		{change: "{metadata: {name: nats.bus.svc}, spec: {hostname: lab}}"},
		{change: "spec: {hostname: nats, subdomain: bus}"},
		{change: "spec: {dnsConfig: {options: [{name: ndots, value: '1'}]}}"},
	} {
		t.Run(test.change, func(t *testing.T) {
			object := merged(toJSON(labPod), test.change)
			for settings, fine := range map[string]bool{plainSettings: false, tlsSettings: test.fineWithTLS} {
				in := must(newInjector(settings))
				if fine || test.reason == "" {
					admit(t, in, "clinic", object)
					continue
				}
				wantVerdict(t, ask(t, in, "/mutate", "clinic", object, nil), test.reason)
				// Another webhook could make the same change after the injection.
				late := merged(admit(t, in, "clinic", toJSON(labPod)), test.change)
				wantVerdict(t, ask(t, in, "/validate", "clinic", late, nil), test.reason)
			}
		})
	}
}

func TestAPodCannotTakeTheNameOfNATS(t *testing.T) {
	for upstream, change := range map[string]string{
		"nats://NATS.:4222": "spec: {hostname: nats}",
		"nats://other,nats://nats-0.nats.clinic.svc.cluster.local": "spec: {hostname: nats-0, subdomain: nats}",
	} {
		in := must(newInjector(strings.Replace(plainSettings, "nats://nats.bus.svc:4222", upstream, 1)))
		wantVerdict(t, ask(t, in, "/mutate", "clinic", merged(toJSON(labPod), change), nil), "take it for NATS")
		admit(t, in, "clinic", toJSON(labPod))
	}
}

func TestChangesByLaterWebhooks(t *testing.T) {
	in := must(newInjector(plainSettings))
	injected := admit(t, in, "clinic", toJSON(labPod))
	const sidecar = "path: /spec/initContainers/0"
	for step, reason := range map[string]string{
		`{op: add, ` + sidecar + `/env/-, value: {name: AWS_REGION, value: x}}`:                                    "",
		`{op: add, ` + sidecar + `/volumeMounts/-, value: {name: t, mountPath: /var/run/secrets/kubernetes.io/x}}`: "",
		`{op: add, ` + sidecar + `/terminationMessagePath, value: /dev/termination-log}`:                           "",
		`{op: add, ` + sidecar + `/resources/limits, value: {cpu: "1"}}`:                                           "",
		`{op: replace, ` + sidecar + `/startupProbe/httpGet, value: {path: /app-health, port: 15020}}`:             "",
		`{op: add, path: /spec/volumes/0/configMap/defaultMode, value: 420}`:                                       "",

		`{op: remove, ` + sidecar + `}`:                                                              "it is missing",
		`{op: replace, ` + sidecar + `/image, value: mine}`:                                          "(image)",
		`{op: replace, ` + sidecar + `/command, value: [sh]}`:                                        "(command)",
		`{op: add, ` + sidecar + `/args/-, value: --service=ward}`:                                   "(args)",
		`{op: remove, ` + sidecar + `/restartPolicy}`:                                                "(restartPolicy)",
		`{op: add, ` + sidecar + `/env/-, value: {name: SLUICE_RESET_MARK, value: "true"}}`:          "(env)",
		`{op: add, ` + sidecar + `/env/-, value: {name: SSL_CERT_FILE, value: /x}}`:                  "(env)",
		`{op: add, ` + sidecar + `/envFrom, value: [{configMapRef: {name: c}}]}`:                     "(env)",
		`{op: add, ` + sidecar + `/volumeMounts/-, value: {name: v, mountPath: /x/../etc/sluice/a}}`: "(volumeMounts)",
		`{op: add, ` + sidecar + `/volumeMounts/-, value: {name: v, mountPath: /usr}}`:               "(volumeMounts)",
		`{op: add, ` + sidecar + `/volumeMounts/1/subPath, value: empty}`:                            "(volumeMounts)",
		`{op: replace, ` + sidecar + `/livenessProbe, value: {exec: {command: [sluice]}}}`:           "(probes)",
		`{op: add, ` + sidecar + `/lifecycle, value: {postStart: {exec: {command: [sluice]}}}}`:      "(lifecycle)",
		`{op: add, ` + sidecar + `/securityContext/privileged, value: true}`:                         "(securityContext)",
		`{op: add, ` + sidecar + `/terminationMessagePath, value: /run/sluice/nkey}`:                 "(terminationMessagePath)",
		`{op: replace, path: /spec/volumes/0/configMap/name, value: mine}`:                           "(volumes)",
		`{op: add, path: /spec/volumes/1/configMap/items, value: [{key: a, path: a}]}`:               "(volumes)",
		`{op: replace, path: /spec/volumes/2, value: {name: sluice-state, nfs: {server: s}}}`:        "(volumes)",
	} {
		t.Run(step, func(t *testing.T) {
			wantVerdict(t, ask(t, in, "/validate", "clinic", edited(injected, step), nil), reason)
		})
	}
}

func TestUpdates(t *testing.T) {
	wrapped := admit(t, must(newInjector(plainSettings)), "clinic", toJSON(labPod))
	bare := merged(toJSON(labPod), "{metadata: null, spec: {volumes: [{name: old, secret: {secretName: sluice-sidecar-lab}}]}}")
	debug := func(fields string) string {
		return "{op: add, path: /spec/ephemeralContainers, value: [{name: debug, " + fields + "}]}"
	}
	// The settings have moved on since the pod was admitted, and its account has lost the service.
	in := must(newInjector("{image: 'sluice:2', upstream: 'nats://nats'}"))
	for _, test := range []struct {
		old          []byte
		step, reason string
	}{
		{wrapped, "{op: add, path: /metadata/labels/team, value: a}", ""},
		{wrapped, "{op: replace, path: /spec/containers/0/image, value: newer}", ""},
		{wrapped, "{op: replace, path: /spec/initContainers/0/image, value: mine}", "image cannot change"},
		{wrapped, "{op: remove, path: /metadata/labels}", "label sluice/inject cannot change"},
		{wrapped, "{op: replace, path: /metadata/annotations/sluice~1service, value: ward}", "annotation sluice/service cannot change"},
		{wrapped, debug("targetContainerName: app"), ""},
		{wrapped, debug("targetContainerName: sluice-sidecar"), "sidecar's processes"},
		{wrapped, debug("volumeMounts: [{name: sluice-secrets, mountPath: /x}]"), "sluice-secrets"},
		{wrapped, debug("securityContext: {privileged: true}"), "privileged"},
		{wrapped, debug("envFrom: [{secretRef: {name: sluice-sidecar-lab}}]"), "Secret"},
		{bare, `{op: add, path: /metadata, value: {labels: {sluice/inject: "true"}}}`, "label sluice/inject cannot change"},
		{bare, debug("securityContext: {privileged: true}"), ""},
		{bare, debug("envFrom: [{secretRef: {name: sluice-sidecar-lab}}]"), "Secret"},
		{bare, debug("volumeMounts: [{name: old, mountPath: /x}]"), "Secret"},
	} {
		t.Run(test.step, func(t *testing.T) {
			wantVerdict(t, ask(t, in, "/validate", "clinic", edited(test.old, test.step), test.old), test.reason)
		})
	}
}

func TestNoCommandRunsInTheSidecar(t *testing.T) {
	in := must(newInjector(plainSettings))
	for container, reason := range map[string]string{"app": "", "sluice-sidecar": "could use its credentials"} {
		asked := &request{UID: "7", Operation: "CONNECT", Object: toJSON("{command: [sluice], container: " + container + "}")}
		asked.Kind.Kind = "PodExecOptions"
		wantVerdict(t, send(t, in, "/exec", asked), reason)
	}
	wantVerdict(t, ask(t, in, "/exec", "clinic", toJSON(labPod), nil), "correct its rules")
}
