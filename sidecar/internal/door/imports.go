package door

import (
	"bytes"
	"log/slog"

	"github.com/sluice/sluice/internal/format"
	"github.com/sluice/sluice/internal/subject"
	"github.com/sluice/sluice/sidecar/internal/route"
	"github.com/sluice/sluice/sidecar/internal/wire"
)

// A service import replaces a request's reply subject with one of the server's own,
// so the callee's sidecar cannot see that the reply will travel privately. The
// caller's sidecar says so in a header. Any client could write that header and a
// stamp, so it counts only from the account that sluice.yaml names for the caller.
const (
	// importedReplyPrefix starts the reply subject of a request from another account.
	importedReplyPrefix = "_R_."
	// replyHeader names the service whose private inbox a reply goes to, or route.NoCaller for a future.
	replyHeader = "Sluice-Reply"
	// requestInfoHeader is where the server names the account that an imported request came from.
	requestInfoHeader = "Nats-Request-Info"
	// privateImport starts the target of a route whose reply will travel privately:
	// "<caller>.<the server's reply subject>" follows. A target is signed, and one that
	// is reserved is refused wherever it is not expected.
	privateImport = subject.PrivatePrefix + "I."

	importNote = "if the caller has a sidecar, name its NATS account under 'account' in sluice.yaml"
)

// announceReply adds replyHeader to a request whose reply subject is private.
func (d *ToBus) announceReply(out *wire.Message) {
	if back, ok := route.Parse(out.Reply); ok && back.Kind == route.Future {
		d.announce(out, route.NoCaller)
	} else if d.isPrivateInbox(out.Reply) {
		d.announce(out, string(back.Caller))
	}
}

// announce puts the header right after the stamp, as views come last.
func (d *ToBus) announce(out *wire.Message, caller string) {
	afterStamp := bytes.IndexByte(out.Own, '\n') + 1
	d.announced = wire.AppendField(append(d.announced[:0], out.Own[:afterStamp]...), replyHeader, caller)
	d.announced = append(d.announced, out.Own[afterStamp:]...)
	out.Own = d.announced
}

// targetOf returns the target of the route for a request whose reply subject is no route.
func (d *ToService) targetOf(in *face) []byte {
	if subject.HasPrefix(in.replySubject, privateImport) {
		return []byte(subject.PrivatePrefix + "forged") // Never sign a reply subject that the sender chose.
	}
	if !subject.HasPrefix(in.replySubject, importedReplyPrefix) {
		return in.replySubject
	}
	from, account := d.judge.System.Service(in.stamp.From), importingAccount(in.onBus)
	if from == nil || !from.Wrapped || account == "" {
		return in.replySubject
	}
	if account != from.Account {
		if _, told := d.shared.importers.LoadOrStore(from.Name, nil); !told && !from.Clearance.IsLowest() {
			d.shared.options.Reporter.Info("a caller is in another account, so it gets replies only at the lowest level", slog.String("from", from.Name),
				slog.String("fix", "if only sidecars in that account can use the import, add 'account: "+account+"' to "+from.Name+" in sluice.yaml"))
		}
		return in.replySubject
	}
	caller := wire.Get(in.own, replyHeader)
	if string(caller) != route.NoCaller && d.judge.System.Service(string(caller)) == nil {
		return in.replySubject
	}
	d.imported = append(append(d.imported[:0], privateImport...), caller...)
	d.imported = append(append(d.imported, '.'), in.replySubject...)
	return d.imported
}

// importingAccount returns the account that a request came from by one import, or "".
func importingAccount(lines []byte) (account string) {
	var info []byte
	for name, value := range wire.Fields(lines) {
		if bytes.EqualFold(name, []byte(requestInfoHeader)) {
			if info != nil || string(name) != requestInfoHeader {
				return "" // one of them is the sender's own
			}
			info = value
		}
	}
	var tree format.Tree
	if tree.Parse(nil, info) != nil {
		return ""
	}
	for i := 1; i < tree.Len(); i = tree.End(i) {
		if key := string(tree.Key(i)); key == "svc" {
			return "" // the reply would pass through a third account
		} else if key == "acc" && tree.Kind(i) == format.Text {
			account = string(tree.Text(i))
		}
	}
	return account
}

// privatelyImported returns the caller and the server's reply subject of a request that came through a service import
// and is answered privately. It accepts only a route that this process signed. Caller is nil for a future.
func (f *frame) privatelyImported(back *route.Route) (caller, to []byte, ok bool) {
	if !subject.HasPrefix(back.Target, privateImport) || !f.signer.Made(back) {
		return nil, nil, false
	}
	if caller, to, _ = bytes.Cut(back.Target[len(privateImport):], []byte(".")); string(caller) == route.NoCaller {
		caller = nil
	}
	return caller, to, true
}
