package judge

import (
	"bytes"
	"errors"
	"strings"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// Stamp is a message's stamp, read under one Revision. It is immutable.
type Stamp struct {
	// Present is false for a message from a client without a sidecar, or from the server.
	Present bool
	// Label is Unknown if the stamp cannot be read.
	Label labels.Label
	From  string
	// Context and Params are the labels of the parts, where a tracked sender gave them.
	Context    labels.Label
	Params     string
	HasContext bool
	// Covered is Label joined with the label that the subject declared when the message was sent. A reader compares it
	// with today's declaration, to tell a message that was released from one whose subject has been raised since.
	Covered labels.Label
	// Rest, if HasRest is set, is the lowest label of a view that a reader's sidecar may make.
	Rest    labels.Label
	HasRest bool
	// View and Trailing are those of [wire.Stamp].
	View     string
	Trailing bool
	// Encrypted and Wraps are those of [wire.Stamp]. Decrypting needs Stated, the label exactly as the stamp
	// states it, and Value, the stamp's text.
	Encrypted, Wraps bool
	Stated           labels.Label
	Value            []byte
	// MayDeclassify and Tracked are what the policy and sluice.yaml now say of the sender.
	MayDeclassify, Tracked bool
	// Shown holds the Sluice-Context and Sluice-Params lines for a service that sees labels.
	Shown []byte
}

var noStamp = &Stamp{}

// Unreadable stands for the stamp of a message that cannot be read.
var Unreadable = &Stamp{Present: true, Label: labels.Unknown(), Stated: labels.Unknown()}

// Stamp reads the stamp among a message's Sluice-* header lines.
func (j *Judge) Stamp(own []byte) *Stamp {
	if len(own) == 0 {
		return noStamp
	}
	return j.stamps.get(own, j.parseStamp)
}

func (j *Judge) parseStamp(own []byte) *Stamp {
	text, err := wire.ParseStamp(own)
	if errors.Is(err, wire.ErrNoStamp) {
		return noStamp
	}
	if err != nil || !config.IsServiceName(text.From) || len(own) > wire.MaxOwnHeaders+j.Reserve {
		return Unreadable
	}
	label, _ := j.Lattice.Parse(text.Label) // Unknown on error
	params, inFields := j.Params(text.Params, labels.Label{})
	context := j.Parse(text.Context)
	stamp := &Stamp{Present: true, Label: label.Join(context).Join(inFields), From: text.From, Context: context, Params: params, HasContext: text.Context != ""}
	if stamp.Covered = stamp.Label.Join(j.Parse(text.Declared)); stamp.Covered.IsUnknown() {
		stamp.Covered = stamp.Label
	}
	stamp.Rest, stamp.HasRest, stamp.View, stamp.Trailing = j.Parse(text.Rest), text.Rest != "", text.View, text.Trailing
	stamp.Encrypted, stamp.Wraps, stamp.Stated, stamp.Value = text.Encrypted, text.Wraps, label, bytes.Clone(wire.Get(own, wire.StampHeader))
	stamp.MayDeclassify, stamp.Tracked = j.Trust(text.From)
	if text.Context != "" {
		stamp.Shown = wire.AppendField(stamp.Shown, wire.ContextHeader, j.Lattice.Format(context))
	}
	if params != "" {
		stamp.Shown = wire.AppendField(stamp.Shown, wire.ParamsHeader, strings.ReplaceAll(params, ";", "; "))
	}
	return stamp
}

// StampOf returns the stamp of data that a sidecar passes on for another sender. Kind is that of a view, or "".
func (r *Revision) StampOf(label labels.Label, from, kind string) []byte {
	return r.plainStamp(label, from, kind).Append(nil)
}

// plainStamp returns a stamp without labels of parts. It sets Rest to the label, which tells every reader's
// sidecar, of earlier releases too, to make no lower view: the sender has made them all.
func (r *Revision) plainStamp(label labels.Label, from, kind string) wire.Stamp {
	stamp := wire.Stamp{Label: r.Lattice.Format(label), From: from, View: kind}
	if !label.IsLowest() && !label.IsUnknown() && kind == "" {
		stamp.Rest = stamp.Label
	}
	return stamp
}

// Trust reports whether a service may send below the subject's label: because a declassify rule may apply to
// it, or because it has labelling: tracked.
func (r *Revision) Trust(name string) (mayDeclassify, tracked bool) {
	service := r.System.Service(name)
	if service == nil {
		return false, false
	}
	return r.Engine.MayDeclassify(service), service.Labelling == config.Tracked
}
