package mixed

import (
	"fmt"
	"testing"
)

const system = `
services:
  kiosk:  {clearance: low,  show_labels: true}
  lab:    {clearance: high, show_labels: true, holds: high}
  doctor: {clearance: high, show_labels: true, labelling: declared}
  ward:   {clearance: high, labelling: tracked}
  relay:  {clearance: high}
subjects:
  ward.>:   {level: high}
  notes:    {max: high}
  admit:    {params: {diagnosis: high}}
  detect:   {returns: high}
  rec.*.ward:       {level: high}
  $KV.*.private.>:  {level: high}
`

// pair is a direction: what one version sends, the other gets.
type pair struct {
	fleet
	from, to version
}

func TestReleasedAndCurrentSidecarsWorkTogether(t *testing.T) {
	t.Run(firstRelease[:7], func(t *testing.T) {
		binary := buildRelease(t, firstRelease)
		testLabels(t, binary)
		t.Run("views", func(t *testing.T) { testViews(t, binary) })
		t.Run("ciphertext", func(t *testing.T) { withholdsCiphertext(t, binary) })
	})
	t.Run(secondRelease[:7], func(t *testing.T) {
		binary := buildRelease(t, secondRelease)
		testLabels(t, binary)
		t.Run("views", func(t *testing.T) { testThreeLevels(t, binary, threeLevels) })
		t.Run("encrypted views", func(t *testing.T) { testThreeLevels(t, binary, threeLevels+"encrypt: true\n") })
		t.Run("a newer file", func(t *testing.T) { testNewerFile(t, binary) })
	})
}

// testLabels covers what every release can do.
func testLabels(t *testing.T, binary string) {
	f := startFleet(t, binary, map[version]string{released: system, current: system})
	for _, p := range []pair{{f, released, current}, {f, current, released}} {
		for _, each := range []struct {
			name string
			test func(*testing.T)
		}{
			{"publishes", p.publishes}, {"labels of fields", p.fieldLabels}, {"marks", p.marks},
			{"requests", p.requests}, {"blocked replies", p.blockedReplies}, {"ordinary reply subjects", p.ordinaryReplySubjects},
			{"futures", p.futures}, {"streams", p.streams}, {"push consumers", p.pushConsumers}, {"buckets", p.buckets},
		} {
			t.Run(fmt.Sprintf("%s to %s/%s", p.from, p.to, each.name), each.test)
		}
	}
	for _, caller := range versions {
		for _, router := range versions {
			for _, worker := range versions {
				t.Run(fmt.Sprintf("handed on/%s to %s to %s", caller, router, worker), func(t *testing.T) { f.handOn(t, caller, router, worker) })
			}
		}
	}
}
