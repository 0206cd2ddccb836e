package main

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

func TestDemoServesUntilItIsStopped(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		demo := demoFlags{format: new("json"), serve: true, monitor: monitorFlags{admin: "127.0.0.1:0"}}
		err := demo.run(ctx, out, slog.New(slog.DiscardHandler))
		_ = out.CloseWithError(err)
		ended <- err
	}()
	var result demoResult
	if err := json.NewDecoder(printed).Decode(&result); err != nil || result.System == nil {
		t.Fatalf("the demo printed %+v: %v", result, err)
	}
	go func() { _, _ = io.Copy(io.Discard, printed) }()

	doctorURL := result.System.Services["doctor"].URL
	if get := result.Try[2].Command; !strings.Contains(get, doctorURL) || !strings.Contains(get, "'$SLUICE.GET."+result.Visits[0].Future+"'") {
		t.Errorf("the doctor's get is %s", get)
	}
	doctor := testbus.Connect(t, doctorURL)
	signals, err := doctor.SubscribeSync("signal.doctor")
	if err != nil {
		t.Fatal(err)
	}
	if reply, err := doctor.Request("$SLUICE.GET."+result.Visits[0].Future, nil, time.Minute); err != nil || string(reply.Data) != "gene test positive" {
		t.Errorf("the doctor read %v: %v", reply, err)
	}
	if _, err := signals.NextMsg(time.Minute); err != nil {
		t.Errorf("no further patient came: %v", err)
	}
	page, err := http.Get(result.System.Page)
	if err != nil {
		t.Fatal(err)
	}
	defer page.Body.Close()
	if page.StatusCode != http.StatusOK {
		t.Errorf("the live page answers %s", page.Status)
	}
	stop()
	if err := <-ended; err != nil {
		t.Errorf("the demo ended with %v", err)
	}
}
