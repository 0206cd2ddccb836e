// Command clinic runs one service of the clinic, connected to the sidecar at
// NATS_URL, and prints what it learns.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sluice/sluice/examples/clinic"
)

func main() {
	pause := flag.Duration("pause", 3*time.Second, "how long the service named \"service\" rests between patients")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: clinic [-pause DURATION] %s\nNATS_URL is the service's sidecar (default %s).\n",
			strings.Join(clinic.Names(), "|"), nats.DefaultURL)
		flag.PrintDefaults()
	}
	if flag.Parse(); flag.NArg() != 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(flag.Arg(0), cmp.Or(os.Getenv("NATS_URL"), nats.DefaultURL), *pause); err != nil {
		fmt.Fprintln(os.Stderr, "clinic:", err)
		os.Exit(1)
	}
}

func run(name, url string, pause time.Duration) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	member, err := clinic.Join(ctx, name, url, func(result string) { fmt.Printf("%s heard %q\n", name, result) })
	if err != nil {
		return err
	}
	defer member.Close()
	fmt.Println(name, "is ready")
	if name == "service" {
		member.Cycle(ctx, pause, printVisit)
	}
	<-ctx.Done()
	return nil
}

func printVisit(visit clinic.Visit, err error) {
	switch {
	case err != nil:
		fmt.Fprintf(os.Stderr, "clinic: the visit of %s failed: %v\n", visit.Patient, err)
	case visit.Denied:
		fmt.Printf("service may not read the result of %s, future %s\n", visit.Patient, visit.Future)
	default:
		fmt.Printf("service read %q for %s, future %s\n", visit.Result, visit.Patient, visit.Future)
	}
}
