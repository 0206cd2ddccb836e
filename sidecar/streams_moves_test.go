package sidecar_test

import (
	"fmt"
	"strings"
	"testing"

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
	admin.blocked(policy.RuleInterface, "STREAM.UPDATE.V", streamBody("V", `"subjects":["viewed.>","whole.>"],"republish":{"src":"whole.>","dest":"feed.>"}`))
}
