package inject

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func TestSidecarIsAddedAndAllElseKept(t *testing.T) {
	in := must(newInjector(plainSettings + "imagePullSecrets: [registry]\nflags: {audit-log: '-'}\nresources: {requests: {memory: 67108864}}"))
	before := merged(toJSON(labPod), `
spec:
  fieldOfTheFuture: {big: 9007199254740991}
  initContainers: [{name: logs, image: logs, restartPolicy: Always, anotherOne: [1]}]
  containers: [{name: app, image: app, env: [{name: BUS, value: $(NATS_URL)}]}]
`)
	want := merged(before, `
spec:
  imagePullSecrets: [{name: registry}]
  initContainers:
    - name: sluice-sidecar
      image: sluice:1
      imagePullPolicy: IfNotPresent
      restartPolicy: Always
      command: [/usr/local/bin/sluice]
      args:
        - run
        - --config=/etc/sluice/sluice.yaml
        - --service=lab
        - --upstream=nats://nats.bus.svc:4222
        - --listen=127.0.0.1:4222
        - --admin=:9422
        - --state-dir=/var/lib/sluice
        - --nkey=/run/sluice/nkey
        - --key-file=/run/sluice/key-file
        - --audit-log=-
      env: [{name: SLUICE_PASSWORD, valueFrom: {secretKeyRef: {name: sluice-sidecar-lab, key: password}}}]
      ports: [{name: http-sluice, containerPort: 9422, protocol: TCP}]
      volumeMounts:
        - {name: sluice-config, mountPath: /etc/sluice, readOnly: true}
        - {name: sluice-policy, mountPath: /etc/sluice/policy, readOnly: true}
        - {name: sluice-state, mountPath: /var/lib/sluice}
        - {name: sluice-secrets, mountPath: /run/sluice, readOnly: true}
      startupProbe:   {httpGet: {path: /readyz, port: 9422}, periodSeconds: 1, timeoutSeconds: 3, failureThreshold: 3600}
      livenessProbe:  {httpGet: {path: /healthz, port: 9422}, periodSeconds: 10, timeoutSeconds: 3, failureThreshold: 6}
      readinessProbe: {httpGet: {path: /readyz, port: 9422}, periodSeconds: 5, timeoutSeconds: 3, failureThreshold: 3}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
      resources: {requests: {memory: "67108864"}}
    - {name: logs, image: logs, restartPolicy: Always, anotherOne: [1], env: [{name: NATS_URL, value: "nats://127.0.0.1:4222"}]}
  containers:
    - {name: app, image: app, env: [{name: NATS_URL, value: "nats://127.0.0.1:4222"}, {name: BUS, value: $(NATS_URL)}]}
  volumes:
    - {name: sluice-config, configMap: {name: sluice-config}}
    - {name: sluice-policy, configMap: {name: sluice-policy}}
    - {name: sluice-state, emptyDir: {}}
    - name: sluice-secrets
      secret: {secretName: sluice-sidecar-lab, items: [{key: nkey, path: nkey}, {key: key-file, path: key-file}]}
`)
	after := admit(t, in, "clinic", before)
	if !sameJSON(after, want) {
		t.Errorf("got\n%s\nwant\n%s", after, want)
	}
	if again := ask(t, in, "/mutate", "clinic", after, nil); !again.Allowed || again.Patch != nil {
		t.Errorf("a second injection gave %+v", again)
	}
}

func TestPodsThatDoNotAskAreLeftAlone(t *testing.T) {
	for _, label := range []string{"null", `"false"`} {
		before := merged(toJSON(labPod), "{metadata: {labels: {sluice/inject: "+label+"}}, spec: {hostPID: true}}")
		if after := admit(t, must(newInjector(plainSettings)), "anywhere", before); !bytes.Equal(after, before) {
			t.Errorf("with the label %s, the pod became %s", label, after)
		}
	}
}

func TestEveryEarlierURLIsReplaced(t *testing.T) {
	after := must(parsePod(admit(t, must(newInjector(plainSettings+"port: 5222")), "clinic", merged(toJSON(labPod), `
metadata: {annotations: {sluice/url-variable: BUS}}
spec:
  containers:
    - name: app
      env: [{name: BUS, value: "nats://old"}, {name: KEEP, value: x}, {name: BUS, valueFrom: {configMapKeyRef: {name: a, key: b}}}]
`))))
	url := variable{Name: "BUS", Value: "nats://127.0.0.1:5222"}
	if got := after.Spec.Containers[0].Env; !slices.Equal(got, []variable{url, {Name: "KEEP", Value: "x"}, url}) {
		t.Errorf("env is %+v", got)
	}
}

func TestWhatAPodPlacesUnderOurNamesIsOverwritten(t *testing.T) {
	in := must(newInjector(plainSettings))
	want := admit(t, in, "clinic", toJSON(labPod))
	for _, step := range []string{
		`{op: replace, path: /spec/initContainers/0/args/2, value: --service=ward}`,
		`{op: replace, path: /spec/initContainers/0/image, value: mine}`,
		`{op: add, path: /spec/initContainers/0/fieldOfTheFuture, value: true}`,
		`{op: replace, path: /spec/volumes/0, value: {name: sluice-config, configMap: {name: mine}}}`,
		`{op: replace, path: /spec/volumes/2, value: {name: sluice-state, hostPath: {path: /}}}`,
		`{op: replace, path: /spec/volumes/3/secret/secretName, value: sluice-sidecar-ward}`,
	} {
		if got := admit(t, in, "clinic", edited(want, step)); !sameJSON(got, want) {
			t.Errorf("after %s, the pod is %s", step, got)
		}
	}
}

func TestAnEarlierInjectionIsBroughtUpToDate(t *testing.T) {
	earlier := admit(t, must(newInjector(plainSettings)), "clinic", toJSON(labPod))
	now := must(newInjector(strings.NewReplacer("sluice:1", "sluice:2", "nkey, key-file, ", "").Replace(plainSettings)))
	if got, want := admit(t, now, "clinic", earlier), admit(t, now, "clinic", toJSON(labPod)); !sameJSON(got, want) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestWarnings(t *testing.T) {
	const disk = "volumes: [{name: data, persistentVolumeClaim: {claimName: data}}]"
	for _, test := range []struct{ settings, change, want string }{
		{plainSettings, "{}", ""},
		{plainSettings, "{metadata: {annotations: {sluice/service: ward}}, spec: {" + disk + "}}", "persistent volume"},
		{plainSettings, "{spec: {" + disk + "}}", ""},
		{plainSettings, "{spec: {securityContext: null}}", "root container"},
		{plainSettings, "{spec: {containers: [{name: app, securityContext: {runAsNonRoot: false}}]}}", "root container"},
		{tlsSettings, "{spec: {securityContext: null}}", ""},
	} {
		t.Run(test.change, func(t *testing.T) {
			wantWarning(t, ask(t, must(newInjector(test.settings)), "/mutate", "clinic", merged(toJSON(labPod), test.change), nil), test.want)
		})
	}
}
