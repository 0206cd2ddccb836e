package packaging

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	certmanager "github.com/cert-manager/cert-manager/pkg/apis/certmanager/v1"
	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	registration "k8s.io/api/admissionregistration/v1"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/yaml"
)

const chart = "../../charts/sluice"

var (
	clinicValues = []string{"-f", "../../examples/kubernetes/values.yaml", "--set-file", "config=../../examples/clinic/sluice.yaml"}
	wardValues   = []string{"-f", "testdata/ward.yaml"}
)

// helm cannot find the cluster of whoever runs the tests.
func helm(arguments ...string) (string, error) {
	cmd := exec.Command(helmBinary(), arguments...)
	cmd.Env = []string{"HOME=" + scratch, "KUBECONFIG=" + os.DevNull}
	return run(cmd)
}

func template(values ...string) (string, error) {
	return helm(slices.Concat([]string{"template", "sluice", chart, "--namespace", "sluice"}, values)...)
}

func render(t *testing.T, values ...string) objects {
	t.Helper()
	manifests, err := template(values...)
	wantError(t, err, "")
	return decode(manifests)
}

func ward(settings ...string) []string {
	values := slices.Clone(wardValues)
	for _, setting := range settings {
		values = append(values, "--set", setting)
	}
	return values
}

func TestChartLintsAndDecodes(t *testing.T) {
	t.Parallel()
	const injector = "Deployment MutatingWebhookConfiguration PodDisruptionBudget Service ServiceAccount ValidatingWebhookConfiguration"
	for name, test := range map[string]struct {
		values []string
		kinds  string
	}{
		"the clinic":      {clinicValues, injector + " Secret"},
		"every option":    {append(ward(), "-f", "testdata/everything.yaml"), injector + " Certificate PodMonitor PrometheusRule"},
		"cert-manager":    {ward("injector.certificate.source=cert-manager"), injector + " Certificate Issuer"},
		"one's own key":   {ward("injector.certificate.source=secret,injector.certificate.secretName=mine,injector.certificate.caBundle=pem"), injector},
		"assigned users":  {ward("injector.runAsUser=0,sidecar.runAsUser=0"), injector + " Secret"},
		"without webhook": {ward("injector.enabled=false"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := helm(slices.Concat([]string{"lint", "--strict", chart}, test.values)...)
			wantError(t, err, "")
			release, kinds := render(t, test.values...), map[string]bool{}
			for _, object := range release {
				kinds[object.GetObjectKind().GroupVersionKind().Kind] = true
			}
			if got, want := slices.Sorted(maps.Keys(kinds)), slices.Sorted(strings.FieldsSeq(test.kinds+" ConfigMap")); !slices.Equal(got, want) {
				t.Errorf("rendered %v, want %v", got, want)
			}
			for _, deployment := range every[*apps.Deployment](release) {
				wantError(t, restricted(podOf(deployment)), "")
			}
		})
	}
	t.Run("no values", func(t *testing.T) {
		_, err := helm("lint", "--strict", chart)
		wantError(t, err, "")
		_, err = template()
		wantError(t, err, "is missing")
	})
}

func TestBadValuesStopTheInstall(t *testing.T) {
	t.Parallel()
	for setting, reason := range map[string]string{
		"injector.replica=3":                                         "'replica' not allowed",
		"config=sluice.yaml":                                         "pass it with --set-file",
		"config=levels: [low]":                                       "would not load it",
		"policies=null":                                              "policies does not hold it",
		"nats.url=nats://nats.nats.svc:4222":                         "nats.unsafePlaintext",
		"nats.futuresUrl=nats://nats.nats.svc:4222":                  "nats.unsafePlaintext",
		"nats.url=ws://edge/nats":                                    "nats.unsafePlaintext",
		"nats.url=wss://edge/nats":                                   "",
		"nats.url=tls://user:secret@nats":                            "/nats/url",
		"services=null":                                              "services is empty",
		"services.lab[0].namespace=kube-system":                      "never touches kube-system",
		"sidecar.flags.service=lab":                                  `decides "service"`,
		"sidecar.flags.password=secret":                              "list it in sidecar.secretKeys",
		"sidecar.flags.max-conections=1":                             "unknown flag",
		"sidecar.flags.bundle-key=/key":                              "",
		"sidecar.secretKeys={nkeys}":                                 `unknown key "nkeys"`,
		"sidecar.secretKeys={bundle-key,bundle-token-file}":          "",
		"sidecar.allowedVariables={SSL_CERT_DIR}":                    "what it trusts",
		"injector.port=443":                                          "/injector/port",
		"enabled=false":                                              "condition: sluice.enabled",
		"fullnameOverride=My_Name":                                   "/fullnameOverride",
		"files.policy/a=x":                                           "files cannot hold",
		"files.a/b=x,files.a_b=x":                                    "files cannot hold",
		"files./etc/passwd=x":                                        "invalid propertyName",
		"binaryFiles.a=not base64":                                   "/binaryFiles/a",
		"policies=null,config=protos: [a.proto]":                     `needs the file "a.proto"`,
		"policies=null,config=proto_paths: api,files.apis/a=x":       `"api" in proto_paths`,
		"policies=null,config=proto_paths: ./api/,files.api/a=x":     "",
		"policies=null,config=services: {a: {profiles: ./own.yaml}}": `needs the file "./own.yaml"`,
		"policies=null,config=services: {a: {profiles: ./own.yaml}},files.own\\.yaml=x":    "",
		"policies=null,config=services: {a: {profiles: [nestjs]}}":                         "",
		"policies=null,config=encrypt: true":                                               "add keyring",
		"policies=null,config=secrets: {card: {label: high}}":                              "config has secrets",
		"policies=null,config=secrets: {card: {label: high}},sidecar.secretKeys={keyring}": "",
		"sidecar.adminPort=4222":                                                           "are the same",
		"injector.certificate.source=secret":                                               "is missing",
		"nats.url=nats://nats,nats.unsafePlaintext=true":                                   "",
	} {
		t.Run(setting, func(t *testing.T) {
			_, err := template(ward(setting)...)
			wantError(t, err, reason)
		})
	}
}

func TestCertManagerFeedsTheInjectorAndItsWebhooks(t *testing.T) {
	t.Parallel()
	release := render(t, ward("injector.certificate.source=cert-manager")...)
	service, volumes := only[*core.Service](release), only[*apps.Deployment](release).Spec.Template.Spec.Volumes
	for _, annotations := range []map[string]string{
		only[*registration.MutatingWebhookConfiguration](release).Annotations, only[*registration.ValidatingWebhookConfiguration](release).Annotations,
	} {
		namespace, name, _ := strings.Cut(annotations[certmanager.WantInjectAnnotation], "/")
		leaf := find[*certmanager.Certificate](release, namespace, name).Spec
		if !slices.Contains(leaf.DNSNames, service.Name+"."+service.Namespace+".svc") {
			t.Errorf("the certificate is for %v", leaf.DNSNames)
		}
		if !slices.ContainsFunc(volumes, func(v core.Volume) bool { return v.Secret != nil && v.Secret.SecretName == leaf.SecretName }) {
			t.Errorf("the injector does not mount %s", leaf.SecretName)
		}
		signer := find[*certmanager.Issuer](release, namespace, leaf.IssuerRef.Name).Spec.CA.SecretName
		if authority := find[*certmanager.Certificate](release, namespace, signer).Spec; !authority.IsCA || authority.SecretName != signer {
			t.Errorf("nothing makes the authority %s", signer)
		}
	}
}

// test/monitoring checks the two files against a running sidecar's metrics.
func TestDashboardAndAlertsArriveUnchanged(t *testing.T) {
	t.Parallel()
	release := render(t, append(ward(), "-f", "testdata/everything.yaml")...)
	dashboard := find[*core.ConfigMap](release, "sluice", "sluice-dashboard").Data["sluice.json"]
	if strings.TrimSpace(dashboard) != strings.TrimSpace(read(chart, "files/dashboard.json")) {
		t.Error("Helm changed the dashboard")
	}
	sources := regexp.MustCompile(`"datasource": \{[^}]*`).FindAllString(dashboard, -1)
	fixed := slices.ContainsFunc(sources, func(source string) bool { return !strings.Contains(source, `"uid": "${datasource`) })
	if len(sources) == 0 || fixed || strings.Contains(dashboard, "__inputs") {
		t.Error("a provisioned dashboard must take each data source from its variable")
	}
	var alerts monitoring.PrometheusRuleSpec
	check(json.Unmarshal(must(yaml.ToJSON([]byte(read(chart, "files/alerts.yaml")))), &alerts))
	if len(alerts.Groups) == 0 || !reflect.DeepEqual(only[*monitoring.PrometheusRule](release).Spec, alerts) {
		t.Error("Helm changed the alerts")
	}
}
