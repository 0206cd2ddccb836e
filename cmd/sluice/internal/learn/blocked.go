package learn

import (
	"cmp"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/subject"
)

// block is why the draft would block a flow.
type block struct {
	rule string
	// remedy is "" if the flow is too high for its subject or its reader, which has remedies of its own.
	remedy string
	// reader is the service that is not cleared, if one is known.
	reader *config.Service
}

// judge returns what would block f under the draft, with no rule if nothing would. The recorded
// verdict is not enough: the draft cures some refusals, and a record names only its first.
func (d *drafter) judge(f flow) block {
	service, label := d.system.Service(f.service), d.label(f)
	switch {
	case f.rule == "reserved":
		return block{rule: f.rule, remedy: "nothing allows it: change the service"}
	case f.rule == "limit", f.rule == "encryption":
		return block{rule: f.rule, remedy: "no policy allows it; the audit log has the reason"}
	case !f.passed() && !slices.Contains([]string{"interface", "destination", "clearance", "future", "queue"}, f.rule):
		return block{rule: f.rule, remedy: "change the policy; the audit log has the reason"}
	case label.IsUnknown():
		return block{rule: cmp.Or(f.rule, "clearance"), remedy: "declare its level and tags, or name the sidecars' own file with --config"}
	case f.isSent() && !service.Publishes.Covers(f.subject):
		return block{rule: "interface", remedy: "add the subject to the publishes of " + f.service}
	case f.isHeard() && !service.Subscribes.Covers(f.subject):
		return block{rule: "interface", remedy: "add the subject to the subscribes of " + f.service}
	case !f.passed() && subject.IsReserved(f.subject) && !f.raises():
		return block{rule: f.rule, remedy: "the audit log has the reason"}
	case f.isSent():
		return d.judgePublish(f)
	case f.action == reply:
		return d.judgeReply(f)
	case f.action == get && !d.reaches(f, service):
		return block{rule: "future", reader: service}
	case f.action == deliver && !d.reaches(f, service):
		return block{rule: "clearance", reader: service}
	case f.isRead():
		return d.judgeRead(f, service)
	}
	return block{}
}

// isAnswer is true of a reply, at either end, and of a future's value.
func (f flow) isAnswer() bool { return f.reply || f.action == reply || f.action == get }

// reaches reports whether a reader gets f's message, whole or as a view.
func (d *drafter) reaches(f flow, reader *config.Service) bool {
	return d.label(f).FlowsTo(reader.Clearance) || d.hasView(f, route{f.origin(), f.isAnswer(), f.subject, reader.Clearance})
}

func (d *drafter) hasView(f flow, way route) bool {
	if d.isControl(f) {
		return len(d.releasesFor(way)) > 0
	}
	terms := d.system.Floor(f.subject)
	if d.isReleased(way) {
		return true
	}
	// Declared fields give a view too, of what is high only through them.
	if !d.mark(f).FlowsTo(way.to) {
		return false
	}
	if way.isReply {
		return len(terms.ReturnFields) > 0 && terms.Returns.FlowsTo(way.to)
	}
	return terms.HasView && len(terms.Params) > 0 && terms.View.FlowsTo(way.to)
}

func (d *drafter) judgePublish(f flow) block {
	terms, label := d.system.Terms([]byte(f.subject)), d.label(f)
	// A refused message may have been high outside the params, which the ceiling would not cover.
	fits := label.FlowsTo(terms.Ceiling) && d.mark(f).FlowsTo(terms.Limit) && (f.rule != "interface" || label.FlowsTo(terms.Limit))
	if !fits && !d.hasView(f, route{f.service, false, f.subject, terms.Limit}) ||
		terms.HasView && !label.FlowsTo(terms.View) && !d.hasView(f, route{f.service, false, f.subject, terms.View}) {
		return block{rule: "interface"}
	}
	if to := d.system.Service(terms.To); to != nil && !d.reaches(f, to) {
		return block{rule: "destination", reader: to}
	}
	return block{}
}

func (d *drafter) judgeReply(f flow) block {
	switch caller := d.system.Service(f.receiver); {
	case caller != nil && !d.reaches(f, caller):
		return block{rule: "destination", reader: caller}
	case caller == nil && f.rule == "destination" && !d.reaches(f, noSidecar):
		return block{rule: "destination", reader: noSidecar}
	case !f.passed() && f.rule != "destination":
		return block{rule: f.rule, remedy: "run the caller behind a sidecar, and have it listen on its own reply subject"}
	}
	return block{}
}

func (d *drafter) judgeRead(f flow, service *config.Service) block {
	switch reach := d.system.Reach(f.subject); {
	case reach.Readable.FlowsTo(service.Clearance):
	case f.action == stream:
		return block{rule: "clearance", reader: service}
	case reach.To != service.Name:
		return block{rule: "queue", reader: service}
	}
	return block{}
}
