package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strings"
	"time"

	"github.com/sluice/sluice/examples/shop"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/internal/seal"
	"github.com/sluice/sluice/sidecar/embedded"
)

// shopPatience bounds the wait for the shop's messages.
const shopPatience = time.Minute

// shopReplies is what a high and a low caller got from one service, and what the low one then gave to a third.
type shopReplies struct {
	Billing  string `json:"billing"`
	Web      string `json:"web"`
	Shipping string `json:"shipping"`
}

func runShop(ctx context.Context, feed *audit.Feed, log *slog.Logger) (replies shopReplies, err error) {
	engine, err := demoPolicy(ctx, shop.Config)
	if err != nil {
		return replies, err
	}
	system, err := embedded.Start(ctx, embedded.Options{Policy: engine, Feed: feed, Log: log})
	if err != nil {
		return replies, err
	}
	defer system.Close()
	users, err := shop.Serve(system.URL("users"))
	if err != nil {
		return replies, err
	}
	defer users.Close()
	ctx, stop := context.WithTimeout(ctx, shopPatience)
	defer stop()
	if replies.Billing, err = shop.Ask(ctx, system.URL("billing")); err == nil {
		replies.Web, err = shop.Ask(ctx, system.URL("web"))
	}
	if err == nil {
		replies.Shipping, err = shop.Ship(ctx, system.URL("web"), system.URL("shipping"), replies.Web)
	}
	return replies, err
}

var sealedText = regexp.MustCompile(seal.Prefix + "[a-z2-7]+")

// webShortened is the low caller's reply without the body of its sealed text, which is long and differs from run to run.
func (r shopReplies) webShortened() string {
	return sealedText.ReplaceAllString(r.Web, seal.Prefix+"…")
}

func (r shopReplies) areRight() bool {
	return r.Billing == shop.Profile && r.webShortened() == `{"name":"Ada","street":"sealed1…"}` && r.Shipping == `{"to":"9 Elm Row"}`
}

func (r shopReplies) print(out io.Writer) {
	fmt.Fprint(out, "An unmodified service, users, answers everyone with a card number and a street. The sidecars have:\n\n")
	for line := range strings.Lines(shop.Config) {
		fmt.Fprint(out, "  ", line)
	}
	fmt.Fprintf(out, "\nThe reply to %s\n  billing gets   %s\n  web gets       %s\n", shop.Subject, audit.Printable(r.Billing), audit.Printable(r.webShortened()))
	fmt.Fprintf(out, "Web cannot read the street, but copies it into a message on %s\n  shipping gets  %s\n", shop.ShipSubject, audit.Printable(r.Shipping))
	if !r.areRight() {
		fmt.Fprintln(out, "  This is NOT what should happen.")
	}
	fmt.Fprintln(out)
}
