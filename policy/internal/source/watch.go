package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/filewatch"
)

// Watch follows the sources of a running revision until ctx ends, and gives each
// new snapshot of them to apply. The policy package's Watch describes hup and report.
func Watch(ctx context.Context, current Origin, revision string, hup <-chan os.Signal, apply func(*Snapshot) error, report func(error)) {
	w := &watcher{
		file: current.System.File, options: current.Options, running: revision, apply: apply, report: report,
		roots: current.System.Policy, named: current.System.NamedFiles(), downloads: maps.Clone(current.downloads),
	}
	files := time.NewTimer(filewatch.Interval)
	defer files.Stop()
	urls := time.NewTicker(current.Options.bundlePoll())
	defer urls.Stop()
	// URLs are fetched on the side, so that a slow server holds up no change to a file.
	var fetching <-chan map[string]download
	for due, forced := false, false; ; {
		select {
		case <-ctx.Done():
			if fetching != nil {
				<-fetching
			}
			return
		case <-files.C:
			files.Reset(w.files.Poll(w.state(), func() { w.reload(ctx, false) }))
		case <-urls.C:
			due = fetching == nil
		case answers := <-fetching:
			fetching = nil
			w.receive(ctx, answers)
		case <-hup:
			w.reported, w.broken = "", "" // so that a refused update is tried, and reported, again
			w.reload(ctx, true)
			forced = true // remembered until any fetch that is under way has ended
		}
		if (due || forced) && fetching == nil && len(w.downloads) > 0 {
			fetching, due, forced = w.fetchAll(ctx, forced), false, false
		}
		if ctx.Err() == nil {
			w.announce()
		}
	}
}

type watcher struct {
	// file is sluice.yaml, and running the revision that was last applied.
	file, running string
	options       Options
	apply         func(*Snapshot) error
	report        func(error)
	// roots are the sources of the last sluice.yaml that parsed, and downloads its URLs. named has the protobuf files
	// and profiles of the last that was read, even with faults.
	roots, named []string
	downloads    map[string]download
	files        filewatch.Poller
	// broken is the revision that failed with loadErr, or "" if loading failed before there was one.
	broken            string
	loadErr, fetchErr error
	failing           bool
	reported          string
}

// state returns a digest that changes whenever a local file does. Errors only go into the digest, and are
// left for reload to report.
func (w *watcher) state() filewatch.State {
	found, err := findFiles(w.roots)
	names := append([]string{w.file, w.options.BundleKeyFile}, w.named...)
	for _, file := range found.files {
		names = append(names, file.Name)
	}
	return filewatch.StateOf(names...) + filewatch.State(fmt.Sprint(err))
}

// faultsWithFiles is the error of [config.Parse].
type faultsWithFiles interface {
	error
	NamedFiles() []string
}

// reload loads what is there, unless the files have changed since the last poll
// and force is not set. Then a later poll does.
func (w *watcher) reload(ctx context.Context, force bool) {
	w.files.Loaded = ""
	// Protobuf files are read along with sluice.yaml, so a change from here on must count too.
	earliest, known := w.state(), slices.Concat(w.roots, w.named)
	system, text, err := readConfig(w.file)
	if err == nil {
		w.follow(system.Policy)
		w.named = system.NamedFiles()
	} else if broken, ok := errors.AsType[faultsWithFiles](err); ok {
		w.named = broken.NamedFiles()
	}
	before := w.state()
	if before != w.files.Seen && !force || before != earliest && slices.Equal(known, slices.Concat(w.roots, w.named)) {
		return
	}
	var sources *Snapshot
	if err == nil {
		sources, err = readSources(ctx, system, text, w.options, w.downloads)
	}
	// A swap in mid-read would mix two revisions.
	if again, _ := config.ReadFile(w.file); w.state() != before || text != nil && !bytes.Equal(again, text) {
		return
	}
	w.files.Loaded = before
	if err != nil {
		w.loadErr, w.broken = err, ""
		return
	}
	w.downloads = maps.Clone(sources.downloads)
	switch revision := sources.Revision(); revision {
	case w.running:
		w.loadErr, w.broken = nil, ""
	case w.broken:
	default:
		if w.loadErr, w.broken = w.apply(sources), revision; w.loadErr == nil {
			w.running, w.broken = revision, ""
		}
	}
}

// follow takes up a new list of sources.
func (w *watcher) follow(roots []string) {
	if slices.Equal(roots, w.roots) {
		return
	}
	downloads := map[string]download{}
	for _, root := range roots {
		if isURL(root) {
			downloads[root] = w.downloads[root]
		}
	}
	w.roots, w.downloads, w.fetchErr = roots, downloads, nil
}

// fetchAll asks each URL that is not backing off, or all of them if force is set.
func (w *watcher) fetchAll(ctx context.Context, force bool) <-chan map[string]download {
	done := make(chan map[string]download, 1)
	answers, opts := maps.Clone(w.downloads), w.options
	go func() {
		for address, last := range answers {
			if force || !time.Now().Before(last.retryAt) {
				answers[address] = fetch(ctx, address, last, opts)
			}
		}
		done <- answers
	}()
	return done
}

func (w *watcher) receive(ctx context.Context, answers map[string]download) {
	changed := false
	w.fetchErr = nil
	for _, address := range w.roots {
		if bundle, ok := answers[address]; ok {
			changed = changed || !bytes.Equal(bundle.body, w.downloads[address].body)
			w.downloads[address], w.fetchErr = bundle, errors.Join(w.fetchErr, bundle.err)
		}
	}
	if changed {
		w.reload(ctx, false)
	}
}

func (w *watcher) announce() {
	err := w.loadErr
	if err == nil {
		err = w.fetchErr
	}
	switch {
	case err == nil && w.failing:
		w.failing, w.reported = false, ""
		w.report(nil)
	case err != nil && w.broken+err.Error() != w.reported:
		w.failing, w.reported = true, w.broken+err.Error()
		w.report(err)
	}
}
