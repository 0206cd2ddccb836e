package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/testbed/testbus"
	"github.com/sluice/sluice/policy"
)

const movingYAML = `
secrets:
  card: {label: high}
  name: {label: high}
services:
  admin:   {clearance: high}
  records: {clearance: high, holds: high, releases: [{subject: [viewed.>, partly.open.>], fields: [bed]}]}
  board:   {clearance: low}
subjects:
  whole.>:         {max: high}
  viewed.>:        {max: high, view: low}
  feed.>:          {max: high, view: low}
  partly.>:        {max: high}
  partly.open.>:   {view: low}
  likewise.>:      {max: high}
  likewise.open.>: {view: low}
  fields.>:        {params: {ssn: high}, view: low}
  same.>:          {params: {ssn: high}, view: low}
  packed.>:        {params: {ssn: high}, view: low, format: msgpack}
  mixed.>:         {params: {ssn: high}}
  mixed.m.>:       {format: msgpack}
  alike.>:         {params: {ssn: high}}
  alike.m.>:       {format: msgpack}
  json.>:          {params: {ssn: high}}
  cards.>:         {sealed: {ssn: card}}
  wallet.>:        {sealed: {ssn: card}}
  names.>:         {sealed: {ssn: name}}
  moved.>:         {sealed: {other: card}}
  hidden.>:        {params: {ssn: high}, max: high}
  old.>:           {max: high, history: records}
  vault.>:         {level: high}
`

func TestStreamsRefuseAMoveThatBreaksAPromiseOrLowersAField(t *testing.T) {
	t.Parallel()
	b := newBed(t, movingYAML)
	admin := b.jetStream("admin")
	admin.needs(10)
	ways := map[string]string{
		"republish": `"subjects":["%[1]s.>"],"republish":{"src":"%[1]s.>","dest":"%[2]s.>"}`,
		"transform": `"subjects":["%[1]s.>"],"subject_transform":{"src":"%[1]s.>","dest":"%[2]s.>"}`,
		"source":    `"sources":[{"name":"O","subject_transforms":[{"src":"%[1]s.>","dest":"%[2]s.>"}]}]`,
		"mirror":    `"mirror":{"name":"O","subject_transforms":[{"src":"%[1]s.>","dest":"%[2]s.>"}]}`,
	}
	for move, allowed := range map[string]bool{
		"whole feed": false, "viewed feed": true, "news feed": true, "viewed whole": true,
		"whole likewise": false, "partly likewise": true, "partly feed": false,
		"fields same": true, "json same": false, "fields packed": false, "news packed": false, "fields feed": false,
		"mixed alike": true, "mixed json": false, "json alike": false,
		"cards wallet": true, "cards hidden": true, "cards vault": true, "cards whole": false, "cards moved": false,
		"cards names": false, "json cards": false,
		"old whole": false, "old vault": true,
	} {
		from, to, _ := strings.Cut(move, " ")
		for way, members := range ways {
			answer := admin.api("STREAM.CREATE.M", streamBody("M", fmt.Sprintf(members, from, to)))
			if refused := strings.Contains(answer, "blocked by Sluice rule interface"); refused == allowed {
				t.Errorf("a %s from %s to %s: %s", way, from, to, answer)
			}
			if !strings.Contains(answer, `"error"`) {
				admin.ok("STREAM.DELETE.M", "")
			} else if allowed {
				t.Errorf("a %s from %s to %s: %s", way, from, to, answer)
			}
		}
	}
}

func TestStreamsRepublishAViewToWhereOneIsPromised(t *testing.T) {
	t.Parallel()
	b := newBed(t, movingYAML)
	admin, feed := b.jetStream("admin"), b.connect("board").listen("feed.>", "boards")
	admin.addStream("V", `"subjects":["viewed.>"],"republish":{"src":"viewed.>","dest":"feed.>"}`)
	b.jetStream("records").store("viewed.a", `{"bed":5,"ssn":"1"}`)
	feed.expect(`{"bed":5}`)
	contains(t, admin.api("STREAM.UPDATE.V", streamBody("V", `"subjects":["viewed.>","whole.>"],"republish":{"src":"whole.>","dest":"feed.>"}`)),
		"rule "+policy.RuleInterface, "give the source the same view")
}

func TestStreamsHoldAScheduleToItsTargetsView(t *testing.T) {
	t.Parallel()
	b := newBed(t, movingYAML)
	admin, records, board := b.jetStream("admin"), b.jetStream("records"), b.jetStream("board")
	admin.needs(14)
	admin.addStream("P", `"subjects":["whole.>","viewed.>","feed.>","news.>","packed.>","fields.>","json.>","old.>"],"allow_msg_schedules":true`)
	schedule := func(c *jsClient, on, target string, more ...string) string {
		return c.call(on, `{"bed":5,"ssn":"1"}`, append(more, "Nats-Schedule", "@at 2020-01-01T00:00:00Z", "Nats-Schedule-Target", target)...)
	}
	refused := func(answer, reason string) {
		t.Helper()
		contains(t, answer, "Sluice-Denied:[interface]")
		testbus.Eventually(t, "a record says that "+reason, func() bool {
			b.mu.Lock()
			defer b.mu.Unlock()
			return strings.Contains(fmt.Sprint(b.records), reason)
		})
		b.mu.Lock()
		defer b.mu.Unlock()
		b.records = nil
	}
	refused(schedule(records, "whole.a", "feed.a"), "the schedule's target promises a view")
	refused(schedule(board, "news.a", "packed.a"), "the schedule's target promises a view")
	refused(schedule(admin, "json.a", "old.a"), "the schedule's target has a history")
	refused(schedule(admin, "news.a", "feed.a", "Nats-Schedule-Source", "whole.a"), "the destination promises a view")

	succeeded(t, schedule(admin, "news.a", "feed.b", "Nats-Schedule-Source", "viewed.b"))
	succeeded(t, schedule(admin, "json.a", "whole.b"))
	succeeded(t, schedule(records, "viewed.a", "feed.a"))
	succeeded(t, schedule(board, "news.b", "fields.a"))
	for _, target := range []string{"feed.a", "fields.a"} {
		board.addConsumer("P", target[:2], fmt.Sprintf(`"filter_subject":%q`, target))
		board.ask("$JS.API.CONSUMER.MSG.NEXT.P."+target[:2], "").expect(`{"bed":5}`)
	}
}
