package doctor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sluice/sluice/futures/store"
	"github.com/sluice/sluice/internal/bus"
	"github.com/sluice/sluice/internal/subject"
)

// Futures is where a sidecar's store would be.
type Futures struct {
	Upstream bus.Options
	// OwnLogin is set unless Upstream is the sidecar's.
	OwnLogin bool
	Bucket   store.Options
}

const bucketCheck = "futures bucket"

func (v visit) checkFutures() {
	dialer, user := v.logIn("futures login", v.Futures.Upstream)
	if dialer == nil {
		return
	}
	defer user.Abort()
	conn, err := dialer.Client("sluice doctor")
	if err != nil {
		v.Add(bucketCheck, err, "")
		return
	}
	defer conn.Close()
	// A server takes its own domain off a subject before it looks at permissions.
	prefix, domain, missing := defaultAPI, v.Futures.Bucket.Domain, &v.Missing
	if domain != "" && domain != user.Info.Domain {
		prefix = "$JS." + domain + ".API"
	}
	if v.Futures.OwnLogin {
		missing = &v.FuturesMissing
	}
	var found *jetstream.StreamInfo
	err = v.call(conn, prefix, func(ctx context.Context, js jetstream.JetStream) error {
		stream, err := js.Stream(ctx, bucket)
		if err == nil {
			found = stream.CachedInfo()
		}
		return err
	})
	permitted := v.require("futures permissions", user, futuresNeeds(prefix, found == nil), missing)
	switch _, refused := errors.AsType[*bus.Refusal](err); {
	case found != nil:
		v.checkBucket(found)
	case lacksJetStream(err) && domain != "":
		v.note(bucketCheck, Failed, "no JetStream answers in the domain %q: check --futures-domain, and that the account has JetStream there", domain)
	case lacksJetStream(err):
		v.note(bucketCheck, Failed, "the account has no JetStream: enable it, or give --futures-domain or --futures-upstream")
	case !permitted && (refused || errors.Is(err, jetstream.ErrStreamNotFound)):
		v.note(bucketCheck, Warned, "not tried without those permissions")
	case errors.Is(err, jetstream.ErrStreamNotFound):
		v.checkRoom(conn, user, prefix)
	default:
		v.Add(bucketCheck, err, "")
	}
	if domain == "" && user.Info.Domain != "" {
		v.note("futures domain", Warned, "each JetStream domain would get a bucket of its own: give all sidecars the same --futures-domain, such as %s", user.Info.Domain)
	}
}

func (v visit) checkBucket(found *jetstream.StreamInfo) {
	config, size := found.Config, "no limit"
	if config.MaxBytes > 0 {
		size = fmt.Sprintf("%d bytes", config.MaxBytes)
	}
	state := fmt.Sprintf("replicas %d, time to live %s, %d bytes used of %s", config.Replicas, config.MaxAge, found.State.Bytes, size)
	switch {
	case config.MaxMsgsPerSubject < 1 || config.Sealed:
		v.note(bucketCheck, Failed, "the stream %s is sealed or is no KV bucket: delete it", bucket)
	case config.MaxBytes > 0 && found.State.Bytes > uint64(config.MaxBytes)/10*9:
		v.note(bucketCheck, Warned, "nearly full (%s): raise its size or shorten its time to live", state)
	case config.Replicas < v.Futures.Bucket.Replicas:
		v.note(bucketCheck, Warned, "exists (%s), and --futures-replicas does not change it: edit the stream %s", state, bucket)
	default:
		v.note(bucketCheck, Passed, "exists: %s", state)
	}
}

// checkRoom finds out whether the bucket can be created. It does not create it: a
// sidecar could begin to use it before it was deleted again.
func (v visit) checkRoom(conn *nats.Conn, user bus.Inspection, prefix string) {
	account, err := v.account(conn, prefix)
	if err == nil {
		err = fitsAccount(account, v.Futures.Bucket)
	}
	if err == nil {
		err = v.call(conn, prefix, subjectsAreFree)
	}
	if err != nil {
		v.Add(bucketCheck, err, "")
		return
	}
	trial := jetstream.StreamConfig{
		Name: "SLUICE_DOCTOR_" + rand.Text(), Description: "A trial by 'sluice doctor', which may be deleted",
		Replicas: v.Futures.Bucket.Replicas, MaxBytes: v.Futures.Bucket.MaxBytes,
	}
	needs := Permissions{Publish: []string{prefix + ".STREAM.CREATE." + trial.Name, prefix + ".STREAM.DELETE." + trial.Name}}
	if lacks, err := lacking(v.ctx, user, needs); err != nil || lacks.String() != "" {
		v.Add(bucketCheck, err, "fits the account's limits; the servers' own were not tried, as the user may not create other streams")
		return
	}
	v.ctx = context.WithoutCancel(v.ctx) // an interrupt must not leave the trial behind
	err = v.call(conn, prefix, func(ctx context.Context, js jetstream.JetStream) error {
		_, err := js.CreateStream(ctx, trial)
		return err
	})
	if _, refused := errors.AsType[*jetstream.APIError](err); refused {
		v.note(bucketCheck, Failed, "a stream like it cannot be created (%v): lower --futures-max-bytes or --futures-replicas, or raise the servers' max_file_store", err)
		return
	}
	v.Add(bucketCheck, err, "can be created")
	err = v.call(conn, prefix, func(ctx context.Context, js jetstream.JetStream) error { return js.DeleteStream(ctx, trial.Name) })
	if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		v.note(bucketCheck, Failed, "delete the stream %s, which was made for a trial: %v", trial.Name, err)
	}
}

// subjectsAreFree fails if another stream captures the bucket's subjects. It passes if the user is not
// allowed to ask.
func subjectsAreFree(ctx context.Context, js jetstream.JetStream) error {
	if other, err := js.StreamNameBySubject(ctx, subject.FuturesPrefix+">"); err == nil {
		return fmt.Errorf("the stream %s captures %s>: narrow its subjects", other, subject.FuturesPrefix)
	}
	return nil
}

func fitsAccount(account *jetstream.AccountInfo, bucket store.Options) error {
	tier, size := account.Tier, bucket.MaxBytes
	reserves := size * int64(bucket.Replicas)
	if len(account.Tiers) > 0 {
		var has bool
		if tier, has = account.Tiers[fmt.Sprint("R", bucket.Replicas)]; !has {
			return fmt.Errorf("the account has no tier for %d replicas: change --futures-replicas", bucket.Replicas)
		}
		reserves = size
	}
	switch limits := tier.Limits; {
	case limits.MaxStreams > 0 && tier.Streams >= limits.MaxStreams:
		return fmt.Errorf("the account has all its %d streams: raise max_streams, or give futures an account of their own", limits.MaxStreams)
	case limits.MaxBytesRequired && size <= 0:
		return errors.New("the account has max_bytes_required: give --futures-max-bytes a size")
	case limits.StoreMaxStreamBytes > 0 && size > limits.StoreMaxStreamBytes:
		return fmt.Errorf("the account's disk_max_stream_bytes is too small: raise it to %d, or give --futures-max-bytes %d", size, limits.StoreMaxStreamBytes)
	case limits.MaxStore >= 0 && reserves > limits.MaxStore-int64(tier.ReservedStore):
		return fmt.Errorf("the account's max_file is too small: raise it to %d, or lower --futures-max-bytes", reserves+int64(tier.ReservedStore))
	}
	return nil
}
