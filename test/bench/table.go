package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"text/tabwriter"
)

// table compares paths. Ratios are to the first.
type table struct {
	*rig
	paths  []path
	writer *tabwriter.Writer
	// err is the first error, after which nothing more is measured.
	err error
}

func (r *rig) newTable(makers ...func() (path, error)) *table {
	t := &table{rig: r, writer: tabwriter.NewWriter(r.out, 0, 0, 3, ' ', 0)}
	t.paths, t.err = makePaths(makers...)
	for _, p := range t.paths {
		fmt.Fprint(t.writer, "\t", p.name)
	}
	fmt.Fprintln(t.writer)
	return t
}

// compare measures every path and adds the named rows. turn measures one path once, and returns a value for each row.
// Each round starts with a different path, and an extra first round warms up and is not counted.
func (t *table) compare(turn func(path) ([]float64, error), rows ...string) {
	values := make([][][]float64, len(t.paths)) // by path, round and row
	for round := 0; round <= t.rounds && t.err == nil; round++ {
		for i := 0; i < len(t.paths) && t.err == nil; i++ {
			at := (round + i) % len(t.paths)
			var result []float64
			if result, t.err = turn(t.paths[at]); round > 0 {
				values[at] = append(values[at], result)
			}
		}
	}
	for row := 0; row < len(rows) && t.err == nil; row++ {
		fmt.Fprint(t.writer, rows[row])
		for at, rounds := range values {
			var own, ratios []float64
			for round, result := range rounds {
				own, ratios = append(own, result[row]), append(ratios, result[row]/values[0][round][row])
			}
			if fmt.Fprint(t.writer, "\t", figure(median(own))); at > 0 && median(own) > 0 {
				fmt.Fprintf(t.writer, " = %.2f (%.2f-%.2f)", median(ratios), slices.Min(ratios), slices.Max(ratios))
			}
		}
		fmt.Fprintln(t.writer)
	}
}

// throughput adds rows for messages per second and CPU time per message, using the flood that floodFor gives a path.
func (t *table) throughput(row string, floodFor func(path) *flood) {
	t.compare(func(p path) ([]float64, error) {
		return floodFor(p).run(p, t.turn)
	}, row+", messages/s", row+", CPU ns a message and hop")
}

func always(f *flood) func(path) *flood { return func(path) *flood { return f } }

// memory adds two rows, each for the hop of a path that uses the most: peak resident memory, and current private
// memory. The second leaves out the pages of the binary, which all sidecars on a host share.
func (t *table) memory() {
	for _, row := range []struct{ name, field string }{{"peak resident", "VmHWM"}, {"private", "RssAnon"}} {
		fmt.Fprint(t.writer, row.name, " memory of a hop, MB")
		for _, p := range t.paths {
			highest := 0.0
			for _, hop := range p.hops {
				size, err := hop.megabytes(row.field)
				highest, t.err = max(highest, size), errors.Join(t.err, err)
			}
			fmt.Fprint(t.writer, "\t", figure(highest))
		}
		fmt.Fprintln(t.writer)
	}
}

func (t *table) print() error {
	for i := 0; i < len(t.paths) && t.err == nil; i++ {
		t.err = t.paths[i].checkEnforced()
	}
	if t.err != nil {
		return t.err
	}
	return t.writer.Flush()
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func figure(value float64) string {
	switch {
	case value == 0:
		return "-"
	case value >= 10_000:
		return fmt.Sprintf("%.0fk", value/1000)
	}
	return strconv.FormatFloat(value, 'f', 1, 64)
}
