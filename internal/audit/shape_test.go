package audit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
)

func shaped(record Record, paths ...string) Record {
	record.Shape = &Shape{Format: "json", Fields: map[string]string{}}
	for _, path := range paths {
		record.Shape.Fields[path] = "text"
	}
	return record
}

func written(t *testing.T, records ...Record) (lines, shapes int) {
	t.Helper()
	feed, sink := &Feed{}, newFakeSink(endless)
	close(sink.gate)
	log := startLog(sink, feed, nil)
	log.patience = testbus.Patience
	for _, record := range records {
		feed.Send(Auditing, record)
	}
	if err := log.Close(); err != nil || log.Dropped() > 0 {
		t.Fatal(err, log.Dropped())
	}
	return strings.Count(sink.written.String(), "\n"), strings.Count(sink.written.String(), `"shape":`)
}

func TestEachShapeOfAFlowIsWrittenOnce(t *testing.T) {
	if lines, shapes := written(t, allowed("a"), shaped(allowed("a"), "x", "y"), shaped(allowed("a"), "y", "x"), shaped(allowed("a"), "z"), shaped(allowed("b"), "z")); lines != 4 || shapes != 3 {
		t.Errorf("allowed: %d lines with %d shapes", lines, shapes)
	}
	if lines, shapes := written(t, shaped(blocked("a"), "x"), shaped(blocked("a"), "x")); lines != 2 || shapes != 1 {
		t.Errorf("blocked: %d lines with %d shapes", lines, shapes)
	}
}

func TestShapesAreBounded(t *testing.T) {
	var ids, distinct []Record
	for i := range maxShapes + 100 {
		ids = append(ids, shaped(blocked(fmt.Sprint("orders.", i)), "x"))
		distinct = append(distinct, shaped(blocked("a"), fmt.Sprint(i)))
	}
	if _, shapes := written(t, append(ids, shaped(blocked("rare"), "x"))...); shapes != maxShapeSubjects+1 {
		t.Errorf("one shape on many subjects was written %d times", shapes)
	}
	if _, shapes := written(t, distinct...); shapes != maxShapes {
		t.Errorf("%d shapes were written", shapes)
	}
}

func TestAShapeThatDiffersOnlyInACopyOrAWordIsNew(t *testing.T) {
	plain, copied, named := shaped(allowed("a"), "x"), shaped(allowed("a"), "x"), shaped(allowed("a"), "x")
	copied.Shape.Copies, named.Shape.Words = map[string][]Source{"x": {{Subject: "b", Path: "y"}}}, map[string]string{"x": "text"}
	if _, shapes := written(t, plain, copied, named, copied, named); shapes != 3 {
		t.Errorf("%d shapes were written", shapes)
	}
}
