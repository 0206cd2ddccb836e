package main

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/sluice/sluice/policy"
	"github.com/sluice/sluice/sidecar"
)

func loadPolicy(ctx context.Context, file string, options policy.Options, log *slog.Logger) (*policy.Engine, error) {
	engine, err := policy.Load(ctx, file, options)
	if err == nil {
		logWarnings(engine, log)
	}
	return engine, err
}

func logWarnings(engine *policy.Engine, log *slog.Logger) {
	for _, warning := range engine.Warnings() {
		log.Warn(warning)
	}
}

// watchPolicy reloads the sidecars after each valid change to sluice.yaml or the policy, until ctx ends. It
// calls reloaded with each new engine.
func watchPolicy(ctx context.Context, current *policy.Engine, hup <-chan os.Signal, log *slog.Logger, reloaded func(*policy.Engine), sidecars ...*sidecar.Sidecar) {
	reloadAll := func(engine *policy.Engine) (err error) {
		for _, wrapper := range sidecars {
			err = errors.Join(err, wrapper.Reload(engine))
		}
		return err
	}
	apply := func(engine *policy.Engine) error {
		if err := reloadAll(engine); err != nil {
			return errors.Join(err, reloadAll(current)) // roll back, so that all run one revision
		}
		current = engine
		log.Info("reloaded", "revision", engine.Revision())
		logWarnings(engine, log)
		reloaded(engine)
		return nil
	}
	report := func(err error) {
		if err == nil {
			log.Info("the files are in force again", "revision", current.Revision())
			_ = reloadAll(current) // they run it already, so this only resets their failure flag
			return
		}
		log.Error("kept the last good policy", "revision", current.Revision(), "error", err)
		for _, wrapper := range sidecars {
			wrapper.ReloadFailed()
		}
	}
	policy.Watch(ctx, current, hup, apply, report)
}
