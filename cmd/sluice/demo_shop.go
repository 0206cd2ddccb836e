package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/sluice/sluice/examples/shop"
	"github.com/sluice/sluice/internal/audit"
	"github.com/sluice/sluice/sidecar/embedded"
)

// shopPatience bounds the wait for the shop's two replies.
const shopPatience = time.Minute

// shopReplies is what a high and a low caller got from one service.
type shopReplies struct {
	Billing string `json:"billing"`
	Web     string `json:"web"`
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
	return replies, err
}

func (r shopReplies) areRight() bool {
	return r.Billing == shop.Profile && r.Web == `{"id":7,"name":"Ada"}`
}

func (r shopReplies) print(out io.Writer) {
	fmt.Fprint(out, "An unmodified service, users, answers everyone with a card number. Its sidecar has:\n\n")
	for line := range strings.Lines(shop.Config) {
		fmt.Fprint(out, "  ", line)
	}
	fmt.Fprintf(out, "\nThe reply to %s\n  billing gets  %s\n  web gets      %s\n", shop.Subject, audit.Printable(r.Billing), audit.Printable(r.Web))
	if !r.areRight() {
		fmt.Fprintln(out, "  This is NOT what should happen.")
	}
	fmt.Fprintln(out)
}
