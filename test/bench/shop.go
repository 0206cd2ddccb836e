package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

const shopPackage = "github.com/sluice/sluice/examples/shops/micro"

var shopServices = []string{"users", "billing", "gateway", "orders", "analytics"}

// shop runs the example shop on the NATS service API, whose orders carry a sealed token and a sealed address.
func shop(r *rig) error {
	program := filepath.Join(r.dir, "shop")
	if out, err := exec.Command("go", "build", "-o", program, shopPackage).CombinedOutput(); err != nil {
		return fmt.Errorf("building the shop: %w\n%s", err, out)
	}
	source, err := exec.Command("go", "list", "-f", "{{.Dir}}", shopPackage).Output()
	if err != nil {
		return fmt.Errorf("finding the shop: %w", err)
	}
	yaml, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(source)), "tour.yaml"))
	if err != nil {
		return err
	}
	dir, err := r.configure(string(yaml), "")
	if err != nil {
		return err
	}
	environments := map[string][]string{}
	through := func(name string, hop func(service string) (*process, error)) func() (path, error) {
		return func() (path, error) {
			for _, service := range shopServices {
				started, err := hop(service)
				if err != nil {
					return path{}, err
				}
				environments[name] = append(environments[name], strings.ToUpper(service)+"_URL="+started.said("url"))
			}
			return path{name: name}, nil
		}
	}
	t := r.newTable(
		through("no sidecars", func(string) (*process, error) { return r.bus, nil }),
		through("relays", func(string) (*process, error) { return r.play("relay " + r.bus.said("url")) }),
		through("sidecars", func(service string) (*process, error) { return r.sidecar(dir, service) }))
	t.compare(func(p path) ([]float64, error) {
		rush := exec.Command(program, "rush", r.turn.String())
		rush.Env = append(os.Environ(), environments[p.name]...)
		out, err := rush.CombinedOutput()
		if err != nil {
			return nil, fmt.Errorf("the shop with %s: %w\n%s", p.name, err, out)
		}
		orders, err := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
		return []float64{orders}, err
	}, "orders/s, of four requests and an event each")
	return t.print()
}
